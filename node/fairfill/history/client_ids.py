"""Finds a closed order by its client id, in about the same time however long the chain is.

A database row for each order would cost more than matching it. So each write of the history adds
one row of entries to the root of a tree. A node of the tree that grows too large hands its entries
down to 16 children, by the next hex digit of their digests. A search reads one path.
"""

import asyncio
from typing import Final

from librt.strings import BytesWriter

from fairfill.history import client_id_entries
from fairfill.history.chunks import closed_orders_in
from fairfill.history.client_id_entries import ENTRY_BYTES, TOPIC_PREFIX
from fairfill.history.view import TopicView
from fairfill.store.base import Store
from fairfill.store.packing import unpack
from fairfill.store.records import ChunkFilter, ChunkRow

NODE_ENTRIES_MAX: Final = 4_096
NODE_ROWS_MAX: Final = 32
DEPTH_MAX: Final = 8


def entries_of(row: ChunkRow) -> bytes:
    return unpack(row.data, f"the index of client ids at height {row.height}")


async def stored_order_id(store: Store, digest: bytes) -> int:
    path = [TOPIC_PREFIX + digest.hex()[:depth] for depth in range(DEPTH_MAX + 1)]
    entries = b"".join(map(entries_of, await store.rows_of(path)))
    return client_id_entries.newest_order_id(entries, digest)


async def hand_down(store: Store) -> None:
    """Only the leader calls it, one call at a time. A search sees all of its work or none."""
    rows, entries = (await store.row_counts([TOPIC_PREFIX])).get(TOPIC_PREFIX, (0, 0))
    if rows <= NODE_ROWS_MAX and entries <= NODE_ENTRIES_MAX:
        return
    if not (root := await store.rows_of([TOPIC_PREFIX])):
        return
    height = max(row.height for row in root)
    full, emptied, added = {"": b"".join(map(entries_of, root))}, [TOPIC_PREFIX], []
    while full:
        path, handed = full.popitem()
        children = {
            TOPIC_PREFIX + path + digit: share
            for digit, share in client_id_entries.split(handed, len(path)).items()
        }
        counts = await store.row_counts(list(children))
        for topic, share in children.items():
            child, (rows, entries) = topic.removeprefix(TOPIC_PREFIX), counts.get(topic, (0, 0))
            has_room = (
                rows < NODE_ROWS_MAX and entries + len(share) // ENTRY_BYTES <= NODE_ENTRIES_MAX
            )
            if has_room or len(child) == DEPTH_MAX:
                added.append(client_id_entries.row(child, height, share))
            else:
                full[child] = share + b"".join(map(entries_of, await store.rows_of([topic])))
                emptied.append(topic)
    await store.replace_rows(emptied, height, added)


class UnindexedOrders:
    """One account's client ids from chunks of format 1, which had no index. They are read once."""

    def __init__(self) -> None:
        self._reading = asyncio.Lock()
        # By the first byte of the digest. None until they have been read.
        self._entries: dict[int, bytearray] | None = None

    async def order_id(self, view: TopicView, digest: bytes) -> int:
        async with self._reading:
            if self._entries is None:
                entries: dict[int, bytearray] = {}
                within = ChunkFilter(high_above=0, only_format_1=True)
                async for piece in view.scan_stored(within, False):
                    closed = BytesWriter()
                    for event in closed_orders_in(piece.events):
                        client_id_entries.add_closed(closed, event)
                    for entry in client_id_entries.newest_of_each(closed.getvalue()):
                        entries.setdefault(entry[0], bytearray()).extend(entry)
                self._entries = entries
        return client_id_entries.newest_order_id(self._entries.get(digest[0], b""), digest)
