"""Tells that a client id was never used, with no search.

The dialect asks before each new order. The filter is a bit for each start of a digest. It begins
empty, and each search that found nothing reads a little more of the stored index into it.
"""

from typing import Final

from fairfill.history.client_id_entries import ENTRY_BYTES, TOPIC_PREFIX
from fairfill.history.client_ids import entries_of
from fairfill.store.base import Store
from fairfill.store.records import Damaged

# With a million closed orders it rules out 97% of new ids, and with ten million 74%.
FILTER_BYTES: Final = 2**22
ROWS_PER_READ: Final = 8


class ClientIdFilter:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._bits = bytearray()
        # The topic and height of the last row read. Entries move only to topics that sort later.
        self._cursor = TOPIC_PREFIX, -1
        self._may_read = True
        self._is_whole = False
        self._unwritten_added = 0

    def rules_out(self, digest: bytes, unwritten: bytearray) -> bool:
        """`unwritten` has the entries that are not stored yet. It only grows until they are."""
        if not self._is_whole:
            return False
        self._add(unwritten[self._unwritten_added :])
        self._unwritten_added = len(unwritten)
        start = memoryview(digest).cast("I")[0]
        return not self._bits[start // 8 % FILTER_BYTES] >> start % 8 & 1

    def mark_written(self, entries: bytearray) -> None:
        if self._bits:
            self._add(entries[self._unwritten_added :])
        self._unwritten_added = 0

    def _add(self, entries: bytes | bytearray) -> None:
        bits = self._bits
        for start in memoryview(entries).cast("I")[:: ENTRY_BYTES // 4] if entries else ():
            bits[start // 8 % FILTER_BYTES] |= 1 << start % 8

    async def read_more(self) -> None:
        if self._is_whole or not self._may_read:
            return
        self._bits, self._may_read = self._bits or bytearray(FILTER_BYTES), False
        try:
            rows = await self._store.rows_after(TOPIC_PREFIX, *self._cursor, ROWS_PER_READ)
        finally:
            self._may_read = True
        try:
            for row in rows:
                self._add(entries_of(row))
                self._cursor = row.topic, row.height
        except Damaged:
            # Only the searches that need this row should fail.
            self._may_read = False
        else:
            self._is_whole = len(rows) < ROWS_PER_READ
