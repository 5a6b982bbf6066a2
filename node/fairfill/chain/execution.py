"""Runs operations through the engine, and records them while they are still in the cache."""

from typing import Final

from librt.strings import BytesWriter

from fairfill.engine.events import Event
from fairfill.engine.exchange import Engine, Result
from fairfill.engine.operations import Operation
from fairfill.engine.refusals import Refusal
from fairfill.engine.rules import BlockParams
from fairfill.history.chunks import Waiting
from fairfill.history.topics import BlockTopics
from fairfill.store.packing import encode
from fairfill.wire.event_json import event_json
from fairfill.wire.quick_json import COMMA

PIECE_BYTES: Final = 2**15


class _Items:
    """The inside of a JSON array. It is in pieces, since one growing buffer is copied often."""

    def __init__(self) -> None:
        self._pieces: Final[list[bytes]] = []
        self._open: Final = BytesWriter()
        self._is_empty = True

    def add(self, text: bytes) -> None:
        if not self._is_empty:
            self._open.append(COMMA)
        self._is_empty = False
        self._open.write(text)
        if len(self._open) >= PIECE_BYTES:
            self._pieces.append(self._open.getvalue())
            self._open.truncate(0)

    def pieces(self) -> list[bytes]:
        return [*self._pieces, self._open.getvalue()]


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
            self._ops.add((encoded or encode(ops))[1:-1])
        self._record(engine.state.events)
        return results

    def _record(self, events: list[Event]) -> None:
        history, topics = self._history, self.topics
        for event in events:
            text = event_json(event)
            self._events.add(text)
            if history is not None:
                history.add(event, text)
            if topics is not None:
                topics.add(event)
        if self.kept is not None:
            self.kept.extend(events)
        self._recorded += len(events)
        events.clear()

    def end(self, header: bytes) -> bytes:
        """Ends the block, and returns what `Block.body` would."""
        self._record(self.engine.end_block())
        ops, codes, events = self._ops.pieces(), encode(self.codes), self._events.pieces()
        return b"".join([header, b"\n[", *ops, b"]\n", codes, b"\n[", *events, b"]"])


def _was_parsed(result: Result) -> bool:
    return type(result) is not Refusal or result.parsed
