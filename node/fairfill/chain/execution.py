"""Runs operations through the engine, and records them while they are still in the cache."""

from typing import Final

from librt.strings import BytesWriter

from fairfill.engine.events import Event
from fairfill.engine.exchange import Engine, Result
from fairfill.engine.operations import Operation
from fairfill.engine.refusals import Refusal
from fairfill.engine.rules import BlockParams
from fairfill.history.chunks import Waiting
from fairfill.store.packing import encode
from fairfill.wire.event_json import event_json
from fairfill.wire.quick_json import COMMA


class Execution:
    """One block in the making. Each event is spelled once, for the block and for `history`."""

    def __init__(self, engine: Engine, params: BlockParams, history: Waiting | None = None) -> None:
        self.engine: Final = engine
        self.params: Final = params
        self.ops: Final[list[Operation]] = []
        self.codes: Final[list[str | int | None]] = []
        self.events: Final[list[Event]] = engine.state.events
        self._history: Final = history
        # The items of two JSON arrays, and how many of `events` are among them.
        self._ops_json: Final = BytesWriter()
        self._events_json: Final = BytesWriter()
        self._recorded = 0
        engine.begin_block(params)

    def run(self, ops: list[Operation | Refusal], encoded: bytes = b"") -> list[Result]:
        """`encoded` is `encode(ops)`, if the caller has that already."""
        engine, start = self.engine, len(self.ops)
        results: list[Result] = []
        for op in ops:
            result = engine.apply(op)
            results.append(result)
            if type(result) is not Refusal:
                self.codes.append(None if result is None else engine.result_index)
            elif result.parsed:
                self.codes.append(result.reason)
            else:
                encoded = b""
                continue
            assert type(op) is not Refusal
            self.ops.append(op)
        if len(self.ops) > start:
            if start:
                self._ops_json.append(COMMA)
            self._ops_json.write((encoded or encode(self.ops[start:]))[1:-1])
        self._record_events()
        return results

    def _record_events(self) -> None:
        history = self._history
        for index in range(self._recorded, len(self.events)):
            event = self.events[index]
            text = event_json(event)
            if index:
                self._events_json.append(COMMA)
            self._events_json.write(text)
            if history is not None:
                history.add(event, text)
        self._recorded = len(self.events)

    def end(self, header: bytes) -> bytes:
        """Ends the block, and returns what `Block.body` would."""
        self.engine.end_block()
        self._record_events()
        ops, events = self._ops_json.getvalue(), self._events_json.getvalue()
        return b"".join([header, b"\n[", ops, b"]\n", encode(self.codes), b"\n[", events, b"]"])
