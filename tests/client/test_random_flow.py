"""The typed client reads all that a node sends, and each record says what the plain JSON says."""

import asyncio
from decimal import Decimal
from fractions import Fraction

import msgspec
import pytest

from fairfill.engine import Engine
from fairfill.files.genesis_file import genesis_from
from fairfill.streams.channels import CHANNELS
from fairfill.testing import Node
from fairfill_client import Book, Client, Leg, Ops, UnknownEvent, events
from fairfill_client.numbers import read_ratio
from tests.client.exchange import in_one_block, log_in
from tests.support.node import small_genesis, with_keys
from tests.support.random_ops import TRADERS, RandomFlow

# Between them, these flows cause every type of event.
SEEDS = (1, 4)
BLOCKS = 120
# No decimal is exact for any of these.
FEES = {"maker_fee": "1/300", "taker_fee": "1/7"}
COIN = {
    "maintenance_ratio": "5/3",
    "squeeze_ratio": "10/9",
    "initial_ratio": "12/7",
    "settle_offset": "1/99",
    "settle_volume": "2/3",
}
# What a record may leave out: the stream itself checks or consumes these.
FRAMING = {"type", "prev", "snapshot", "account", "asset", "depth"}


def check_same(typed, plain, seen):
    """Adds the class of every record and value to `seen`."""
    seen.add(type(typed))
    if isinstance(typed, msgspec.Struct):
        names = {field.encode_name: field.name for field in msgspec.structs.fields(typed)}
        assert plain.keys() - names.keys() <= FRAMING, typed
        for key in plain.keys() & names.keys():
            check_same(getattr(typed, names[key]), plain[key], seen)
        for name, member in vars(type(typed)).items():
            if isinstance(member, property):
                getattr(typed, name)
    elif isinstance(typed, dict):
        assert typed.keys() == plain.keys()
        check_same(list(typed.values()), [plain[key] for key in typed], seen)
    elif isinstance(typed, list | tuple):
        for pair in zip(typed, plain, strict=True):
            check_same(*pair, seen)
    elif isinstance(typed, Decimal | Fraction):
        assert Fraction(typed) == Fraction(plain)
    else:
        assert typed == plain


def as_typed(channel, message):
    """The two places where a record gives a snapshot and a change one shape."""
    message = dict(message)
    if channel == "orders" and "bids" in message:
        message["events"] = message["bids"] + message["asks"]
    if "candle" in message:
        message["candles"] = [message.pop("candle")]
    return message


def flow_with_fractions(seed):
    flow = RandomFlow(seed, registering=False)
    for asset in flow.genesis["assets"]:
        if asset["symbol"] in ("GOLD", "EUR"):
            asset |= FEES | (COIN if "backing" in asset else {})
    flow.engine = Engine(genesis_from(flow.genesis, "the genesis"))
    return flow


class Readers:
    """Asks one node everything twice: through the typed methods, and as plain JSON."""

    def __init__(self, typed, plain, info, seen):
        self.typed, self.plain, self.seen = typed, plain, seen
        self.markets = [market.name for market in info.markets]
        self.coins = [asset.symbol for asset in info.assets if asset.backing]
        self.streams, self.methods = [], set()

    async def ask(self, method, **params):
        self.methods.add(method)
        record = await getattr(self.typed, method)(**params)
        plain = await self.plain.call(method, **params)
        if isinstance(record, Book):
            sides = [record.bids, record.asks, record.calls]
            check_same(sides, [plain["bids"], plain["asks"], plain["calls"]], self.seen)
        else:
            check_same(record, plain, self.seen)
        return record

    async def follow(self, channel, **params):
        typed = await getattr(self.typed, "book_updates" if channel == "book" else channel)(
            **params
        )
        plain = await self.plain.subscribe(channel, **params)
        self.streams.append((channel, typed, plain))
        if channel in ("margin", "account"):
            check_same(typed.snapshot, plain.snapshot, self.seen)

    async def follow_everything(self):
        await self.follow("blocks")
        await self.follow("markets")
        for market in self.markets:
            for channel in ("book", "orders", "trades", "candles", "ticker"):
                await self.follow(channel, market=market)
        for coin in self.coins:
            await self.follow("margin", asset=coin)
            await self.follow("positions", asset=coin)
        for account in (*TRADERS, "mint"):
            await self.follow("account", account=account)

    async def read_streams(self):
        # A reply follows every message of the blocks before it.
        await asyncio.gather(self.typed.info(), self.plain.info())
        for channel, typed, plain in self.streams:
            check_same(typed.drain(), [as_typed(channel, m) for m in plain.drain()], self.seen)
            assert typed.resyncs == 0
            typed.close()
            plain.close()
        self.streams.clear()

    async def read_state(self):
        for coin in self.coins:
            await self.ask("get_positions", asset=coin)
        for market in self.markets:
            await self.ask("get_book", market=market)
            await self.ask("get_ticker", market=market)
        for account in TRADERS:
            await self.ask("get_account", account=account)

    async def read_history(self):
        await self.ask("info")
        await self.ask("get_accounts")
        await self.ask("get_order_events", after=5)
        await self.ask("get_margin_events", asset="USD")
        await self.ask("get_standings", unit="CORE", limit=3, prices=True)
        for market in self.markets:
            await self.ask("get_trades", market=market, limit=1_000)
            await self.ask("get_candles", market=market, interval="1s", limit=5)
        for account in TRADERS:
            await self.ask("get_fills", account=account, limit=1_000)
            for order in (await self.ask("get_orders", account=account, limit=1_000)).items[:10]:
                await self.ask("get_order", account=account, order_id=order.order_id)


async def run_flow(seed, seen):
    flow = flow_with_fractions(seed)
    with Node(genesis=with_keys(flow.genesis), manual=True) as node:
        options = {"silence_seconds": None}
        async with Client(node.url, **options) as typed, Client(node.url, **options) as plain:
            readers = Readers(typed, plain, await typed.info(), seen)
            await log_in(typed, *(account["name"] for account in flow.genesis["accounts"]))
            await readers.follow_everything()
            assert {channel for channel, _, _ in readers.streams} == set(CHANNELS)
            for height in range(1, BLOCKS + 1):
                time, given = flow.next_block()
                for op in given:
                    if "legs" in op:
                        op["legs"] = [Leg(**leg) for leg in op["legs"]]
                ops = [getattr(Ops(op.pop("account")), op.pop("op"))(**op) for op in given]
                reply = None
                if ops:
                    await readers.ask("quote", op=ops[0])
                    reply = typed.submit_nowait(ops)
                assert (await typed.advance(time)).height == height
                if reply:
                    assert len((await reply).results) == len(ops)
                await readers.ask("get_block", height=height)
                if height % 20 == 0:
                    await readers.read_state()
                    # Subscribing again reads each channel's snapshot of a busy market.
                    await readers.read_streams()
                    await readers.follow_everything()
            await readers.read_history()
    queries = {name for name in vars(Client) if name.startswith("get_")}
    assert readers.methods == queries | {"info", "quote"}


async def test_every_reply_and_message_of_a_random_flow_is_read():
    seen = set()
    for seed in SEEDS:
        await run_flow(seed, seen)
    assert {*events.ACCOUNT_EVENTS.values(), *events.MARGIN_EVENTS.values()} - seen == set()
    assert UnknownEvent not in seen


async def test_a_fraction_arrives_as_a_decimal_wherever_one_is_exact():
    genesis = small_genesis()
    genesis["assets"][-1] |= {"maker_fee": "1/400", "taker_fee": "1/300"}
    with Node(genesis=genesis, manual=True) as node:
        async with Client(node.url) as client:
            usd = (await client.info()).asset("USD")
            oracle, alice, bob = await log_in(client, "oracle", "alice", "bob")
            margin = await client.margin("USD")
            await in_one_block(
                client,
                oracle.ops.publish_feed("USD", 1),
                alice.ops.adjust_position(
                    "USD", debt=10, collateral=20, target_ratio=Fraction(7, 3)
                ),
                bob.ops.adjust_position("USD", debt=10, collateral=21, target_ratio="5/2"),
                oracle.ops.publish_feed("USD", "0.8"),
            )
            positions = (await client.get_positions("USD")).items
            calls = [e for e in (await anext(margin)).events if isinstance(e, events.MarginCall)]

    assert repr([usd.maker_fee, usd.taker_fee, usd.maintenance_ratio]) == repr(
        [Decimal("0.0025"), Fraction(1, 300), Decimal("1.75")]
    )
    for held in (positions, calls):
        assert repr([one.target_ratio for one in held]) == repr([Fraction(7, 3), Decimal("2.5")])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.50", Decimal("1.50")),
        ("0/5", Decimal(0)),
        ("6/3", Decimal(2)),
        (f"1/{2**62}", Decimal(f"{5**62}E-62")),
        (f"1/{2**63 - 1}", Fraction(1, 2**63 - 1)),
    ],
)
def test_a_ratio_keeps_every_digit(text, value):
    assert repr(read_ratio(text)) == repr(value)
