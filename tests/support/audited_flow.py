"""Steady trading and watching through some nodes, then an audit against the stored chain.

It speaks bare JSON-RPC and never repeats a request, so no client library can hide a fault.
"""

import asyncio
import random
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import partial
from itertools import count, cycle, pairwise
from time import monotonic

from websockets.exceptions import WebSocketException

from fairfill.chain.blocks import read_block
from fairfill.chain.recovery import stored_blocks
from fairfill.history.topics import ACCOUNT, TRADES, BlockTopics
from fairfill.store.opening import reading_store
from fairfill_client.book import Book
from tests.support.node import Refused, Wire, eventually

MARKET = "GOLD/CORE"
ACCOUNTS = ("alice", "bob")
TICK_SECONDS = 0.02
# How a connection, or the attempt to make one, may end.
LOST = (OSError, WebSocketException)


@dataclass(slots=True)
class Sent:
    trader: int
    connection: int
    client_ids: list[str]
    keyed: bool
    at: float
    # "acknowledged", an error's reason, or "disconnected".
    outcome: str | None = None
    height: int | None = None


class Watcher:
    """Holds four streams, and moves to the next node when it loses one."""

    def __init__(self, urls):
        self.urls = cycle(urls)
        self.heights = {"trades": [], "account": []}
        self.trade_ids, self.hashes = [], {}
        self.height = self.resumes = 0

    async def run(self):
        while True:
            try:
                async with Wire(next(self.urls)) as wire:
                    await self._watch(wire)
            except LOST:
                await asyncio.sleep(TICK_SECONDS)
            self.resumes += 1

    async def _watch(self, wire):
        held = {name: max([self.height, *seen[-1:]]) for name, seen in self.heights.items()}
        for channel, name in ("trades", {"market": MARKET}), ("account", {"account": ACCOUNTS[0]}):
            reply = await wire.call("subscribe", channel=channel, since=held[channel], **name)
            assert reply["resumed"]
        book = Book()
        book.reset(await wire.call("subscribe", channel="book", market=MARKET))
        held["blocks"] = (await wire.call("subscribe", channel="blocks"))["height"]
        while wire.messages or not wire.reader.done():
            messages, wire.messages = wire.messages, []
            for message in messages:
                if message["method"] == "book":
                    book.apply(message["params"])
                else:
                    self._note(message["method"], message["params"], held)
            await asyncio.sleep(TICK_SECONDS)

    def _note(self, channel, params, held):
        height = params["height"]
        assert params["prev"] <= held[channel] < height, f"a gap in {channel} at {height}"
        if channel == "blocks":
            assert height == held[channel] + 1, f"a gap in blocks at {height}"
            assert self.hashes.setdefault(height, params["hash"]) == params["hash"]
            self.height = max(self.height, height)
        else:
            self.heights[channel].append(height)
            self.trade_ids += [trade["id"] for trade in params.get("trades", ())]
        held[channel] = height


class AuditedFlow:
    """`async with AuditedFlow(urls, rate) as flow`, on a new chain with `small_genesis`.

    A trader and a watcher start on each URL. Every other submit has an idempotency key.
    """

    def __init__(self, urls, rate, ops_per_submit=2, watching=True, seed=1):
        self.rate, self.ops_per_submit = rate, ops_per_submit
        self.random, self.numbers = random.Random(seed), count(1)
        self.rotations = [[*urls[index:], *urls[:index]] for index in range(len(urls))]
        self.watchers = [Watcher(rotation) for rotation in self.rotations if watching]
        self.sent, self.trading = [], True
        # For each trader: when each acknowledged submit was sent, and when it was answered.
        self.acknowledged = [[] for _ in urls]

    async def __aenter__(self):
        self.began = monotonic()
        self.tasks = [asyncio.create_task(watcher.run()) for watcher in self.watchers]
        self.tasks += [asyncio.create_task(self._trade(n)) for n in range(len(self.rotations))]
        await self.until_trading(self.began)
        return self

    async def __aexit__(self, *_):
        for task in self.tasks:
            task.cancel()
        await asyncio.gather(*self.tasks, return_exceptions=True)

    async def _eventually(self, condition, what):
        def check():
            for task in self.tasks:
                if task.done():
                    task.result()
            return condition()

        return await eventually(check, what)

    async def until_trading(self, since):
        """The seconds from `since` until every trader had an answer to something sent later."""

        def first_answers():
            if all(seen and seen[-1][0] > since for seen in self.acknowledged):
                return [next(at for sent, at in seen if sent > since) for seen in self.acknowledged]
            return None

        return max(await self._eventually(first_answers, "trading")) - since

    async def _trade(self, trader):
        interval = len(self.rotations) * self.ops_per_submit / self.rate
        due = monotonic()
        for connection, url in enumerate(cycle(self.rotations[trader])):
            try:
                async with Wire(url, *ACCOUNTS) as wire:
                    while not wire.reader.done():
                        while self.trading and due <= monotonic():
                            due += interval
                            await self._submit(wire, trader, connection)
                        await asyncio.sleep(TICK_SECONDS)
            except LOST:
                await asyncio.sleep(TICK_SECONDS)

    async def _submit(self, wire, trader, connection):
        number = next(self.numbers)
        ops = [self._order(f"{number}.{index}") for index in range(self.ops_per_submit)]
        keyed = self.random.random() < 0.5
        sent = Sent(trader, connection, [op["client_id"] for op in ops], keyed, monotonic())
        self.sent.append(sent)
        key = {"idempotency_key": f"key{number}"} if keyed else {}
        try:
            reply = await wire.send("submit", ops=ops, **key)
        except LOST:
            sent.outcome = "disconnected"
            wire.pending[wire.count].add_done_callback(asyncio.Future.exception)
            raise
        reply.add_done_callback(partial(self._answered, sent))

    def _order(self, client_id):
        choose = self.random.choice
        return {
            "op": "place",
            "account": choose(ACCOUNTS),
            "market": MARKET,
            "side": choose(("buy", "sell")),
            "price": str(self.random.randint(98, 102)),
            "amount": str(self.random.randint(1, 9)),
            "client_id": client_id,
        }

    def _answered(self, sent, reply):
        if (error := reply.exception()) is not None:
            sent.outcome = error.reason if isinstance(error, Refused) else "disconnected"
        else:
            sent.outcome, sent.height = "acknowledged", reply.result()["height"]
            self.acknowledged[sent.trader].append((sent.at, monotonic()))

    async def audit(self, database):
        """Stops trading and checks everything. Returns the operations, counted by outcome."""
        self.trading, self.seconds = False, monotonic() - self.began
        await self._eventually(lambda: all(sent.outcome for sent in self.sent), "every reply")
        last = max(sent.height or 0 for sent in self.sent)
        await self._eventually(lambda: all(w.height >= last for w in self.watchers), "the streams")
        await self.__aexit__()
        places, hashes, news = defaultdict(list), {}, {"trades": [], "account": []}
        trades = 0
        async with reading_store(database) as store:
            async for row in stored_blocks(store, 0, await store.newest_height()):
                block, hashes[row.height] = read_block(row), row.hash.hex()
                for index, op in enumerate(block.ops):
                    places[op.client_id].append((row.height, index))
                topics = BlockTopics(row.height, row.time, block.events).by_channel
                if row.height <= last:
                    trades += len(topics[TRADES].get(MARKET, ()))
                    news["trades"] += [row.height] * (MARKET in topics[TRADES])
                    news["account"] += [row.height] * (ACCOUNTS[0] in topics[ACCOUNT])
        self._audit_submits(places)
        assert trades, "nothing traded"
        for watcher in self.watchers:
            assert watcher.hashes.items() <= hashes.items(), "a block was sent that is not stored"
            assert len(watcher.trade_ids) >= trades
            assert all(b == a + 1 for a, b in pairwise(watcher.trade_ids)), "trades were skipped"
            for channel, heights in news.items():
                assert [h for h in watcher.heights[channel] if h <= last] == heights, channel
        outcomes = Counter()
        for sent in self.sent:
            outcomes[sent.outcome] += len(sent.client_ids)
        return outcomes

    def _audit_submits(self, places):
        latest = {}
        for sent in self.sent:
            found = [place for client_id in sent.client_ids for place in places[client_id]]
            if sent.outcome == "acknowledged":
                heights = [height for height, _ in found]
                assert heights == [sent.height] * len(sent.client_ids), f"{sent} is at {found}"
            elif sent.outcome in ("outcome_unknown", "disconnected"):
                assert len(found) in (0, len(sent.client_ids)), f"{sent} is at {found}"
            else:
                assert not found, f"{sent} was refused, and yet is at {found}"
            if found:
                connection = (sent.trader, sent.connection)
                assert latest.get(connection, (0, 0)) < found[0], f"{sent} overtook another"
                latest[connection] = found[-1]
