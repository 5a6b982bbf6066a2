"""Checks the stored history against that which the blocks give."""

from collections import defaultdict

from fairfill.engine.events import Event
from fairfill.history import client_id_entries
from fairfill.history.chunks import ANY_FILL, Contents, Part, count_fills, part_topic, span_of
from fairfill.history.client_id_entries import DIGEST_BYTES, ENTRY_BYTES, TOPIC_PREFIX
from fairfill.history.client_ids import entries_of
from fairfill.history.index import History
from fairfill.history.topics import TRADES, Entry
from fairfill.history.view import chunk_name, decode_entries, parts_of
from fairfill.store.base import Store
from fairfill.store.packing import damaged, unpack
from fairfill.store.records import ChunkRow
from fairfill.wire.event_json import decode_events

# A topic's events by height and time, however they were cut into parts.
Events = dict[tuple[int, int], list[Event]]


class ChunkAudit:
    def __init__(self, store: Store, first: int) -> None:
        self.store = store
        self.first = first
        # Entries of client ids by their first byte: those that the blocks give, and those stored.
        self._wanted_ids: defaultdict[int, bytearray] = defaultdict(bytearray)
        self._stored_ids: defaultdict[int, bytearray] = defaultdict(bytearray)

    async def check_written(self, history: History, height: int) -> None:
        """`history` holds the blocks since the last write, which came with that at `height`."""
        stored = {}
        for row in await self.store.chunks_between(history.indexed_height, height):
            if row.height != height or row.topic in stored:
                raise damaged(chunk_name(row))
            stored[row.topic] = row
        if all(row.fills < 0 for row in stored.values()):
            _shelve(bytes(history.waiting.client_ids), self._wanted_ids)
        for channel, chunks in history.waiting.chunks.items():
            for name in chunks.newest_parts:
                if (topic := f"{channel}:{name}") not in stored:
                    raise damaged(f"the history of {topic} at height {height}")
                wanted: Events = {}
                for part in chunks.parts(name):
                    _gather(_entries(part.data()), wanted)
                self._check_chunk(stored.pop(topic), stored, wanted, history.contents)
        # What is left holds client ids, or only events of blocks that are pruned.
        for topic in sorted(stored):
            if topic.startswith(TOPIC_PREFIX):
                self._add_client_ids(stored.pop(topic))
            elif topic in stored:
                self._check_chunk(stored.pop(topic), stored, {}, history.contents)

    def _check_chunk(
        self, row: ChunkRow, others: dict[str, ChunkRow], wanted: Events, contents: Contents
    ) -> None:
        """Takes the chunk's parts out of `others`."""
        channel, _, name = row.topic.partition(":")
        data = unpack(row.data, chunk_name(row))
        stated, texts = parts_of(data), [data]
        if stated is not None:
            rows = [others.pop(part_topic(row.topic, n), None) for n in range(len(stated))]
            texts = [unpack(each.data if each else b"", chunk_name(row)) for each in rows]
        found: Events = {}
        bounds = []
        for entries in map(_entries, texts):
            earlier = found.get(entries[0][:2], [])
            part = Part(
                channel == TRADES, entries[0][0], sum(count_fills(e, name) for e in earlier)
            )
            part.last_height = entries[-1][0]
            for _, _, events in entries:
                for event in events:
                    part.note(event, contents)
            bounds.append(part.bounds())
            _gather(entries, found)
        whole = span_of(bounds)
        if row.fills < 0:
            has_right_contents = row.fills == ~whole.contents
        else:
            has_right_contents = bool(row.fills) == bool(whole.contents & ANY_FILL)
        kept = {key: events for key, events in found.items() if key[0] >= self.first}
        if not (
            has_right_contents
            and (row.low, row.high) == (whole.low, whole.high)
            and stated in (None, bounds)
            and kept == wanted
        ):
            raise damaged(chunk_name(row))

    def _add_client_ids(self, row: ChunkRow) -> None:
        entries, path = entries_of(row), row.topic.removeprefix(TOPIC_PREFIX)
        digests = (entries[at : at + DIGEST_BYTES] for at in range(0, len(entries), ENTRY_BYTES))
        if row.low * ENTRY_BYTES != len(entries) or not all(
            digest.hex().startswith(path) for digest in digests
        ):
            raise damaged(chunk_name(row))
        _shelve(entries, self._stored_ids)

    def check_client_ids(self) -> None:
        """The index may also know orders that have been pruned."""
        for shelf, wanted in self._wanted_ids.items():
            stored = set(client_id_entries.newest_of_each(bytes(self._stored_ids[shelf])))
            if not stored.issuperset(client_id_entries.newest_of_each(bytes(wanted))):
                raise damaged("the index of client ids")


def _entries(data: bytes) -> list[Entry]:
    return [(height, time, decode_events(text)) for height, time, text in decode_entries(data)]


def _gather(entries: list[Entry], into: Events) -> None:
    for height, time, events in entries:
        into.setdefault((height, time), []).extend(events)


def _shelve(entries: bytes, shelves: defaultdict[int, bytearray]) -> None:
    for at in range(0, len(entries), ENTRY_BYTES):
        shelves[entries[at]] += entries[at : at + ENTRY_BYTES]
