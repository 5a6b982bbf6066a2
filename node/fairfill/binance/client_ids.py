"""Which client ids an account has used. The engine knows only those of open orders.

An account's history is read once, when it first needs the answer. Each block then adds to it, and
what the node has pruned is forgotten a generation at a time.
"""

import asyncio
import struct
from collections.abc import Iterable
from typing import Final

from fairfill.chain.chain import Chain, Published
from fairfill.engine.events import Event, OrderChanged
from fairfill.history.index import Pace
from fairfill.history.topics import ACCOUNT
from fairfill.store.records import ChunkFilter

SHELVES: Final = 4_096
WORD: Final = struct.Struct("q")


class ClosedOrders:
    """The newest order for each client id, at 16 bytes each: a salted hash, then the order's id."""

    def __init__(self) -> None:
        self._shelves: dict[int, bytearray] = {}

    def add(self, events: Iterable[Event]) -> None:
        for event in events:
            if type(event) is OrderChanged and event.client_id and event.status != "open":
                hashed = hash(event.client_id)
                shelf = self._shelves.setdefault(hashed % SHELVES, bytearray())
                if (at := shelf.find(WORD.pack(hashed))) < 0:
                    shelf += WORD.pack(hashed) + WORD.pack(event.order_id)
                elif WORD.unpack_from(shelf, at + WORD.size)[0] < event.order_id:
                    WORD.pack_into(shelf, at + WORD.size, event.order_id)

    def order_id(self, client_id: str) -> int | None:
        hashed = hash(client_id)
        shelf = self._shelves.get(hashed % SHELVES, b"")
        at = shelf.find(WORD.pack(hashed))
        return None if at < 0 else int(WORD.unpack_from(shelf, at + WORD.size)[0])


class ClientIds:
    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self._closed: dict[str, ClosedOrders] = {}
        self._loads: dict[str, asyncio.Task[None]] = {}
        # The generation before `_closed`, which holds nothing from after that height.
        self._older: dict[str, ClosedOrders] = {}
        self._older_height = 0
        chain.listen(self._add_block)

    async def order_id(self, account: str, client_id: str, pace: Pace) -> int | None:
        """The newest order with that id, open or closed, as of the head when this returns."""
        if (load := self._loads.get(account)) is None:
            load = self._loads[account] = asyncio.create_task(self._load(account, pace))
        # Shielded, so that a long read is not begun again for each client that gives up on it.
        await asyncio.shield(load)
        await self.chain.wait_durable()
        if (order := self.chain.state.accounts[account].by_client_id.get(client_id)) is not None:
            return order.id
        generations = (self._closed[account], self._older.get(account, ClosedOrders()))
        return max(filter(None, (each.order_id(client_id) for each in generations)), default=None)

    def stop(self) -> None:
        for load in list(self._loads.values()):
            load.cancel()

    async def _load(self, account: str, pace: Pace) -> None:
        await self.chain.wait_durable()
        self._closed[account] = ClosedOrders()
        view = self.chain.history.view(ACCOUNT, account, pace)
        try:
            async for _, _, events in view.scan(ChunkFilter(high_above=0), False):
                self._closed[account].add(events)
        except Exception:
            del self._closed[account], self._loads[account]
            raise

    def _add_block(self, published: Published) -> None:
        if self.chain.oldest_height > self._older_height:
            self._older, self._older_height = self._closed, published.topics.height
            self._closed = {account: ClosedOrders() for account in self._older}
        touched = published.topics.by_channel[ACCOUNT]
        for account in self._closed.keys() & touched.keys():
            self._closed[account].add(touched[account])
