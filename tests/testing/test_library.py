"""`fairfill.Exchange` says what a node says."""

import pickle
from decimal import Decimal
from fractions import Fraction
from types import MappingProxyType

import pytest

from fairfill import Exchange
from fairfill.testing import Node
from fairfill_client import RequestError
from tests.support.node import Wire, small_genesis, with_keys
from tests.support.orders import borrow, buy, feed, sell
from tests.support.random_ops import RandomFlow


async def test_it_and_its_forks_agree_with_a_node():
    flow = RandomFlow(2, registering=False)
    names = [account["name"] for account in flow.genesis["accounts"]]
    markets = ["{base}/{quote}".format(**market).upper() for market in flow.genesis["markets"]]
    exchange, trades = Exchange(flow.genesis), {market: [] for market in markets}
    margin = {}

    def note(block):
        for market, made in block["trades_by_market"].items():
            trades.setdefault(market, []).extend(made)
        margin.update({(block["height"], coin): made for coin, made in block["margin"].items()})
        return block

    with Node(genesis=with_keys(flow.genesis), manual=True) as node:
        async with Wire(node.url, *names) as wire:
            for number in range(80):
                time, ops = flow.next_block()
                ops = [op for op in ops if op.get("account") in names]
                if number % 7 == 0:
                    old, exchange = exchange, exchange.copy()
                    old.run([{"op": "cancel_all", "account": name} for name in names])
                if time > exchange.time:
                    note(exchange.run([], time))
                    await wire.block(time=time)
                assert note(exchange.run(ops))["results"] == await wire.block(*ops, time=time)
                assert exchange.call("info").items() <= (await wire.call("info")).items()
                for method, params in [
                    ("get_book", {"market": markets[number % len(markets)], "depth": 5}),
                    ("get_account", {"account": names[number % len(names)]}),
                    ("get_standings", {}),
                    ("get_ticker", {"market": markets[number % len(markets)]}),
                    ("get_positions", {"asset": "USD"}),
                    *(("quote", {"op": op}) for op in ops[:1]),
                ]:
                    assert exchange.call(method, **params) == await wire.call(method, **params)
            for market in markets:
                page = await wire.call("get_trades", market=market, after=0, limit=1000)
                assert trades[market] == page["items"]
            sent = []
            for coin in flow.engine.state.coins:
                sent += (await wire.call("get_margin_events", asset=coin, limit=1000))["items"]
    assert any(trades.values()) and margin
    sent = [message for message in sent if message["events"]]
    assert margin == {(message["height"], message["asset"]): message["events"] for message in sent}


def test_it_tells_of_a_swan_and_of_what_the_clock_did_before():
    exchange = Exchange(small_genesis())
    exchange.run([feed(1), borrow("alice", 100, 200), borrow("bob", 100, 1_000)])
    exchange.run([{"op": "settle", "account": "bob", "asset": "USD", "amount": "10"}])

    events = exchange.run([feed("0.1")], time=61_000)["margin"]["USD"]

    calls = "margin_call", "margin_cleared"
    assert [(e["type"], e.get("collateral_paid")) for e in events if e["type"] not in calls] == [
        ("settlement", "10"),
        ("feed", None),
        ("position_seized", "190"),
        ("position_seized", "212"),
        ("global_settlement", None),
    ]


def test_the_clock_gets_there_before_the_operations():
    exchange = Exchange(small_genesis())
    exchange.run([sell(5, 1, expires=1_000)])
    block = exchange.run([buy(5, 1)], 3_600_000)
    assert (block["height"], block["trades"], block["results"][0]["status"]) == (2, [], "open")


def test_a_bad_operation_is_a_refusal():
    ops = [None, {"op": "plaec"}, {"op": "set_operator", "account": "fees"}, {"op": "cancel_all"}]
    results = Exchange("SPOT").run([*ops, {"op": "cancel_all", "account": "fees"}])["results"]

    assert [result.get("reason") for result in results] == [
        "invalid_operation",
        "unknown_operation",
        "unknown_operation",
        "missing_field",
        None,
    ]


def test_it_takes_pythons_exact_numbers_and_can_go_to_another_process():
    assets = [{"symbol": symbol, "precision": 8} for symbol in "AB"]
    markets, faucet = [{"base": "A", "quote": "B"}], {"A": Decimal("1E+3")}
    exchange = Exchange({"assets": assets, "markets": markets, "faucet": faucet})
    order = {"op": "place", "account": "ada", "market": "A/B", "side": "sell"}
    order |= {"price": Fraction(1, 3), "amount": Decimal("3E-8")}
    exchange.run([{"op": "register", "account": "ada"}, order], time=7)
    sent = pickle.loads(pickle.dumps(exchange))

    assert sent.call("get_book", market="A/B")["asks"] == [["0.33333334", "0.00000003"]]
    assert sent.call("quote", op=order)["result"]["order_id"] == 2
    assert (sent.height, sent.time) == (1, 7)


@pytest.mark.parametrize("preset", ["spot", "classroom"])
def test_a_preset_ranks_none_of_its_own_accounts(preset):
    assert Exchange(preset).call("get_standings")["items"] == []


def test_a_bad_call_says_why(tmp_path):
    (path := tmp_path / "genesis.toml").write_text('[[assets]]\nsymbol = "A"\nprecision = 0\n')
    exchange = Exchange(path)
    exchange.run([], time=5)
    with pytest.raises(ValueError, match="from 5"):
        exchange.run([], time=4)
    with pytest.raises(RequestError, match="unknown_market"):
        exchange.call("get_book", market="A/B")
    with pytest.raises(RequestError, match="unknown_method"):
        exchange.call("get_trades")
    for genesis, words in ("spott", "no preset"), ({}, "assets"), ("gone.json", "cannot read"):
        with pytest.raises(ValueError, match=words):
            Exchange(genesis)
    assert (exchange.height, exchange.time) == (1, 5)


def test_a_method_that_reads_history_is_said_to_need_a_node():
    with pytest.raises(RequestError, match="get_order needs a node"):
        Exchange(small_genesis()).call("get_order")


SWAP = {"op": "swap", "account": "alice", "send": "1", "min_receive": "1"}


@pytest.mark.parametrize(
    ("op", "reason"),
    [
        (sell(5, 1) | {"side": "\ud800"}, "invalid_side"),
        (sell(5, 1) | {3: 4}, "unknown_field"),
        (SWAP | {"path": {"GOLD", "CORE"}}, "invalid_field"),
        (MappingProxyType({"op": "cancel_all", "account": "alice"}), None),
    ],
)
def test_an_operation_is_read_the_same_alone_and_beside_a_mistake(op, reason):
    for others in [], [{"op": "nonsense"}]:
        result = Exchange(small_genesis()).run([op, *others])["results"][0]
        assert result.get("reason") == reason
