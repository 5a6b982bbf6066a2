"""Idempotency keys. Memory holds only where each first reply is stored."""

import logging
from typing import Final

import msgspec

from fairfill.store.base import Store
from fairfill.store.packing import unpack
from fairfill.store.records import Receipt, ReceiptRow, StoreError

# Not `Final`, which the compiler would inline, so that a test can shorten it.
LIFETIME_MS = 10 * 60_000
# Keys expire a generation at a time. Small tables also keep short the pause when one grows.
GENERATION_MS: Final = 60_000
GENERATION_KEYS_MAX: Final = 500_000

log = logging.getLogger("fairfill")


_decode: Final = msgspec.json.Decoder(list[Receipt]).decode


def read_receipts(row: ReceiptRow) -> list[Receipt]:
    return _decode(unpack(row.data, f"the record of idempotency keys at height {row.height}"))


def read_keys(row: ReceiptRow) -> list[str]:
    return [receipt.key for receipt in read_receipts(row)]


class _Generation:
    def __init__(self, uptime: int) -> None:
        self.began = self.ended = uptime
        # By Python's salted 64-bit hash of the key; the stored receipt settles any collision.
        self.heights: dict[int, int] = {}


class Receipts:
    def __init__(self, store: Store) -> None:
        self.store = store
        self.count = 0
        # Newest first: a key that the leader forgot, and saw used again, may be here twice.
        self._generations: list[_Generation] = []
        # A client that reconnects repeats many keys of the same block.
        self._cached: tuple[int, dict[str, Receipt]] = (-1, {})

    @classmethod
    async def load(cls, store: Store, last: int, uptime: int) -> "Receipts":
        receipts, first = cls(store), 0
        while rows := await store.receipts(first, last, uptime - LIFETIME_MS, 100):
            for row in rows:
                receipts.add(row.height, row.uptime, read_keys(row))
            first = rows[-1].height + 1
        return receipts

    def add(self, height: int, uptime: int, keys: list[str]) -> None:
        generations = self._generations
        while generations and generations[-1].ended < uptime - LIFETIME_MS:
            self.count -= len(generations.pop().heights)
        if not keys:
            return
        if (
            not generations
            or uptime - generations[0].began >= GENERATION_MS
            or len(generations[0].heights) >= GENERATION_KEYS_MAX
        ):
            generations.insert(0, _Generation(uptime))
        newest = generations[0]
        newest.ended = uptime
        self.count -= len(newest.heights)
        for key in keys:
            newest.heights[hash(key)] = height
        self.count += len(newest.heights)

    def oldest_uptime(self, uptime: int) -> int:
        """Stored receipts from before this are no longer needed."""
        floor = uptime - LIFETIME_MS
        return min(floor, self._generations[-1].began) if self._generations else floor

    def holds(self, key: str | None) -> bool:
        return key is not None and self.height_of(key) is not None

    def height_of(self, key: str) -> int | None:
        hashed = hash(key)
        for generation in self._generations:
            if hashed in generation.heights:
                return generation.heights[hashed]
        return None

    async def read(self, height: int, key: str) -> Receipt | None:
        if self._cached[0] != height:
            try:
                rows = await self.store.receipts(height, height, 0, 1)
                self._cached = height, {r.key: r for row in rows for r in read_receipts(row)}
            except StoreError as error:
                # The client hears only that the outcome is unknown.
                log.error("%s", error)
                raise
        return self._cached[1].get(key)
