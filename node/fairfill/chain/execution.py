"""Runs operations through the engine, and records them while they are still in the cache."""

from typing import Final

from fairfill.engine.events import Event
from fairfill.engine.exchange import Engine, Result
from fairfill.engine.operations import Operation
from fairfill.engine.refusals import Refusal
from fairfill.engine.rules import BlockParams
from fairfill.history.chunks import Waiting
from fairfill.history.topics import BlockTopics
from fairfill.store.packing import encode
from fairfill.wire.event_json import events_json

PIECE_BYTES: Final = 2**15


class _Items:
    """The inside of a JSON array. It is in pieces, since one growing buffer is copied often."""

    def __init__(self) -> None:
        self._pieces: Final[list[bytes]] = []
        self._open: list[bytes] = []
        self._open_bytes = 0

    def add(self, texts: list[bytes]) -> None:
        if self._open_bytes >= PIECE_BYTES:
            self._pieces.append(b",".join(self._open))
            # The empty text puts a comma between the pieces.
            self._open, self._open_bytes = [b""], 0
        for text in texts:
            self._open.append(text)
            self._open_bytes += len(text)

    def pieces(self) -> list[bytes]:
        return [*self._pieces, b",".join(self._open)]


class Execution:
    """One block in the making. It keeps bytes: an event is spelled once, filed, and dropped."""

    def __init__(
        self,
        engine: Engine,
        params: BlockParams,
        history: Waiting | None = None,
        topics: BlockTopics | None = None,
    ) -> None:
        self.engine: Final = engine
        self.params: Final = params
        self.topics: Final = topics
        self.codes: Final[list[str | int | None]] = []
        # While this is a list, it gains each event.
        self.kept: list[Event] | None = None
        self._history: Final = history
        self._ops: Final = _Items()
        self._events: Final = _Items()
        self._recorded = 0
        engine.begin_block(params)

    def event_count(self) -> int:
        return self._recorded + len(self.engine.state.events)

    def run(self, ops: list[Operation | Refusal], encoded: bytes = b"") -> list[Result]:
        """`encoded` is `encode(ops)`, if the caller has that already."""
        engine, start = self.engine, len(self.codes)
        results: list[Result] = []
        for op in ops:
            result = engine.apply(op)
            results.append(result)
            if type(result) is not Refusal:
                self.codes.append(None if result is None else self._recorded + engine.result_index)
            elif result.parsed:
                self.codes.append(result.reason)
        if (parsed := len(self.codes) - start) < len(ops):
            ops = [op for op, result in zip(ops, results, strict=True) if _was_parsed(result)]
            encoded = b""
        if parsed:
            self._ops.add([(encoded or encode(ops))[1:-1]])
        self._record(engine.state.events)
        return results

    def _record(self, events: list[Event]) -> None:
        if not events:
            return
        texts = events_json(events)
        self._events.add(texts)
        if self._history is not None:
            self._history.add(events, texts)
        if self.topics is not None:
            self.topics.add(events)
        if self.kept is not None:
            self.kept.extend(events)
        self._recorded += len(events)
        events.clear()

    def end(self, header: bytes) -> list[bytes]:
        """Ends the block, and returns what `Block.body` would, in pieces."""
        self._record(self.engine.end_block())
        ops, codes, events = self._ops.pieces(), encode(self.codes), self._events.pieces()
        return [header, b"\n[", *ops, b"]\n", codes, b"\n[", *events, b"]"]


def _was_parsed(result: Result) -> bool:
    return type(result) is not Refusal or result.parsed
