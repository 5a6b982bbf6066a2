"""Runs operations through the engine, and records them while they are still in the cache."""

from typing import Final

from msgspec import Raw

from fairfill.chain.json_array import JsonArray
from fairfill.engine.events import Event
from fairfill.engine.exchange import Engine, Result
from fairfill.engine.operations import Operation
from fairfill.engine.refusals import Refusal
from fairfill.engine.rules import BlockParams
from fairfill.history.chunks import Waiting
from fairfill.history.topics import BlockTopics
from fairfill.store.packing import encode
from fairfill.store.records import Receipt
from fairfill.wire.event_json import events_json

CODES_KEPT_MAX: Final = 100


class Execution:
    """One block in the making. It keeps bytes: an event is encoded once, filed, and dropped."""

    def __init__(
        self,
        engine: Engine,
        params: BlockParams,
        history: Waiting | None = None,
        topics: BlockTopics | None = None,
        kept: list[Event] | None = None,
    ) -> None:
        """`kept` gains every event of the block."""
        self.engine: Final = engine
        self.params: Final = params
        self.topics: Final = topics
        self.op_count = 0
        # The reason for each operation that was refused.
        self.refusals: Final[list[str]] = []
        # The idempotency keys of its requests, and a receipt for each.
        self.keys: Final[list[str]] = []
        self.receipts: Final = JsonArray()
        self._kept: Final = kept
        self._history: Final = history
        self._ops: Final = JsonArray()
        self._codes: Final = JsonArray()
        self._newest_codes: Final[list[str | int | None]] = []
        self._events: Final = JsonArray()
        self._recorded = 0
        engine.begin_block(params)

    def event_count(self) -> int:
        return self._recorded + len(self.engine.state.events)

    def run(
        self, ops: list[Operation | Refusal], encoded: bytes = b"", made: list[Event] | None = None
    ) -> list[Result]:
        """`encoded` is `encode(ops)`, if the caller has that already. `made` gains their events."""
        engine, codes, start = self.engine, self._newest_codes, len(self._newest_codes)
        results: list[Result] = []
        for op in ops:
            result = engine.apply(op)
            results.append(result)
            if result is None:
                codes.append(None)
            elif not isinstance(result, Refusal):
                codes.append(self._recorded + _place_of(result, engine.state.events))
            elif result.parsed:
                codes.append(result.reason)
                self.refusals.append(result.reason)
        if (parsed := len(codes) - start) < len(ops):
            ops = [op for op, result in zip(ops, results, strict=True) if _was_parsed(result)]
            encoded = b""
        if parsed:
            self.op_count += parsed
            self._ops.append((encoded or encode(ops))[1:-1])
        if len(codes) >= CODES_KEPT_MAX:
            self._encode_codes()
        if made is not None:
            made.extend(engine.state.events)
        self._record(engine.state.events)
        return results

    def add_receipt(self, key: str, fingerprint: bytes, results: bytes) -> None:
        self.keys.append(key)
        self.receipts.append(encode(Receipt(key, fingerprint, Raw(results))))

    def _encode_codes(self) -> None:
        if self._newest_codes:
            self._codes.append(encode(self._newest_codes)[1:-1])
            self._newest_codes.clear()

    def _record(self, events: list[Event]) -> None:
        texts = events_json(events)
        self._events.extend(texts)
        if self._history is not None:
            self._history.add(events, texts)
        if self.topics is not None:
            self.topics.add(events)
        if self._kept is not None:
            self._kept.extend(events)
        self._recorded += len(events)
        events.clear()

    def end(self, header: bytes) -> list[bytes]:
        """Ends the block, and returns what `Block.body` would, in pieces."""
        self._record(self.engine.end_block())
        self._encode_codes()
        ops, codes, events = self._ops.pieces(), self._codes.pieces(), self._events.pieces()
        return [header, b"\n", *ops, b"\n", *codes, b"\n", *events]


def _place_of(result: Event, events: list[Event]) -> int:
    """It is the last, but for the events of orders that its operation fired."""
    place = len(events) - 1
    while events[place] is not result:
        place -= 1
    return place


def _was_parsed(result: Result) -> bool:
    return type(result) is not Refusal or result.parsed
