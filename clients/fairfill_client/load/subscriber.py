"""Passive subscribers, who verify the market data, and the time that it takes to reach them."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from functools import partial
from time import perf_counter
from typing import Final

from fairfill_client.book import Book
from fairfill_client.connection import Json
from fairfill_client.errors import OutOfSync
from fairfill_client.load.connections import Connections, all_of
from fairfill_client.load.continuity import Continuity, subject_of
from fairfill_client.load.tally import Checks, Meter

HEIGHTS_KEPT: Final = 100_000


class Deliveries:
    """Times each order until every subscriber holds the book and trades of its block.

    The reply names the block, and may come before or after the market data.
    """

    def __init__(self, subscribers: int, meter: Meter) -> None:
        self._subscribers = subscribers
        self._meter = meter
        self._arrivals: Counter[int] = Counter()
        self._delivered_at: dict[int, float] = {}
        # By height: when each submit was due, and how many orders it changed.
        self.waiting: defaultdict[int, list[tuple[float, int]]] = defaultdict(list)

    def expect(self, height: int, due: float, orders: int) -> None:
        if height in self._delivered_at:
            self._meter.tally.stream_latency.record(self._delivered_at[height] - due, orders)
        elif self._subscribers:
            self.waiting[height].append((due, orders))

    def arrive(self, height: int) -> None:
        self._arrivals[height] += 1
        if self._arrivals[height] == self._subscribers:
            del self._arrivals[height]
            self._delivered_at.pop(height - HEIGHTS_KEPT, None)
            self._deliver(height)

    def give_up(self) -> None:
        """Times what never arrived as if it arrived now: its true latency is at least that."""
        for height in list(self.waiting):
            self._deliver(height)

    def _deliver(self, height: int) -> None:
        now = self._delivered_at[height] = perf_counter()
        for due, orders in self.waiting.pop(height, ()):
            self._meter.at(now).stream_latency.record(now - due, orders)


class PassiveReader:
    """One connection that follows `streams` and the blocks."""

    def __init__(
        self,
        streams: Sequence[Json],
        connections: Connections,
        deliveries: Deliveries,
        checks: Checks,
    ) -> None:
        self._connections = connections
        self._deliveries = deliveries
        self._checks = checks
        self._streams = streams
        self._books = {each["market"]: Book() for each in streams if each["channel"] == "book"}
        self._continuity = Continuity(checks)
        self._trade_ids: dict[str, int] = {}

    async def connect(self, url: str) -> None:
        self._connection = await self._connections.open(url, self._on_message)
        await all_of(map(self._subscribe, [*self._streams, {"channel": "blocks"}]))

    async def audit(self) -> None:
        """A lost last message leaves no gap behind it, so the ends are compared with the node's."""
        await all_of(map(self._audit_stream, self._streams))

    async def _subscribe(self, params: Json) -> None:
        channel, market = params["channel"], subject_of(params)

        def on_snapshot(snapshot: Json) -> None:
            self._continuity.heights[channel, market] = snapshot["height"]
            if channel == "book":
                self._change_book(market, snapshot, whole=True)

        await self._connections.ask(self._connection, "subscribe", params, on_snapshot)

    def _on_message(self, channel: str, message: Json) -> None:
        market = subject_of(message)
        held = self._continuity.heights[channel, market]
        in_sequence = self._continuity.follows(channel, market, message)
        if channel == "blocks":
            self._note_blocks(range(held + 1, message["height"] + 1))
        elif channel == "trades":
            self._note_trades(market, message["trades"], in_sequence)
        elif channel != "book":
            return
        elif not in_sequence:
            self._books[market].invalidate("a message was lost")
        elif self._books[market].synced:
            self._change_book(market, message, whole=False)

    def _change_book(self, market: str, message: Json, whole: bool) -> None:
        """A book that has failed once is checked no further: one fault is reported once."""
        self._checks.checksums += 1
        book = self._books[market]
        try:
            (book.reset if whole else book.apply)(message)
        except OutOfSync as error:
            self._checks.fail("checksum", f"{market}: {error}")

    def _note_trades(self, market: str, trades: list[Json], in_sequence: bool) -> None:
        last = self._trade_ids.get(market) if in_sequence else None
        for trade in trades:
            if last is not None and trade["id"] != last + 1:
                self._checks.fail("trades", f"{market}: trade {trade['id']} follows trade {last}")
            last = self._trade_ids[market] = trade["id"]

    def _note_blocks(self, heights: range) -> None:
        for height in heights:
            self._connections.heard |= height in self._deliveries.waiting
            self._deliveries.arrive(height)

    async def _audit_stream(self, stream: Json) -> None:
        ask, market = partial(self._connections.ask, self._connection), subject_of(stream)
        if stream["channel"] == "book":
            params = {"market": market, "depth": stream.get("depth")}
            await ask("get_book", params, partial(self._compare_book, market))
        if stream["channel"] != "trades":
            return
        for trade in (await ask("get_trades", {"market": market, "limit": 1}))["items"]:
            unseen = trade["id"] > self._trade_ids.get(market, trade["id"])
            if unseen or trade["height"] > self._continuity.heights["trades", market]:
                self._checks.fail("trades", f"{market}: trade {trade['id']} never arrived")

    def _compare_book(self, market: str, snapshot: Json) -> None:
        book = self._books[market]
        self._checks.checksums += 1
        if book.synced and book.checksum != snapshot["checksum"]:
            self._checks.fail(
                "book", f"{market}: the streamed book is not the node's at {snapshot['height']}"
            )
