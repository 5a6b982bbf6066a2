"""Passive subscribers, who verify the market data."""

from collections.abc import Sequence
from functools import partial

from fairfill_client.book import Book
from fairfill_client.connection import Json
from fairfill_client.errors import OutOfSync
from fairfill_client.load.checked_connection import CheckedConnection, Shared, follows, subject_of
from fairfill_client.load.connections import all_of


class PassiveReader(CheckedConnection):
    """One connection that follows `streams` and the blocks."""

    def __init__(self, shared: Shared, streams: Sequence[Json]) -> None:
        super().__init__(shared)
        self._streams = streams
        self._books = {each["market"]: Book() for each in streams if each["channel"] == "book"}
        self._trade_ids: dict[str, int] = {}

    async def connect(self, url: str) -> None:
        await self._open(url)
        await all_of(map(self._subscribe, [*self._streams, {"channel": "blocks"}]))

    async def audit(self) -> None:
        """A lost last message leaves no gap behind it, so the ends are compared with the node's."""
        await all_of(map(self._audit_stream, self._streams))

    def _on_snapshot(self, stream: Json, snapshot: Json) -> None:
        if stream["channel"] == "book":
            self._change_book(stream["market"], snapshot, whole=True)

    def _on_message(self, channel: str, message: Json, held: int) -> None:
        market, in_sequence = subject_of(message), follows(message, held)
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
        market = subject_of(stream)
        if stream["channel"] == "book":
            params = {"market": market, "depth": stream.get("depth")}
            await self._ask("get_book", params, partial(self._compare_book, market))
        if stream["channel"] != "trades":
            return
        for trade in (await self._ask("get_trades", {"market": market, "limit": 1}))["items"]:
            unseen = trade["id"] > self._trade_ids.get(market, trade["id"])
            if unseen or trade["height"] > self._heights["trades", market]:
                self._checks.fail("trades", f"{market}: trade {trade['id']} never arrived")

    def _compare_book(self, market: str, snapshot: Json) -> None:
        book = self._books[market]
        self._checks.checksums += 1
        if book.synced and book.checksum != snapshot["checksum"]:
            self._checks.fail(
                "book", f"{market}: the streamed book is not the node's at {snapshot['height']}"
            )
