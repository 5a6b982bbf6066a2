"""A recording's operations as a source. Visitors' orders take ids too, so its ids are mapped."""

from collections.abc import Generator, Mapping, Sequence
from functools import partial
from typing import Final

from msgspec.structs import replace

from fairfill.engine.events import Event, OrderChanged
from fairfill.engine.exchange import Result
from fairfill.engine.operations import Amend, Cancel, Operation, Place, PlaceOco
from fairfill.engine.refusals import Refusal
from fairfill.engine.state import State
from fairfill.play.recording import RecordedBlock, placed_by
from fairfill.sequencer.sources import Source, SourceRequest

NO_ORDER: Final = 0


class RecordedSource(Source):
    """It is never due, because its player says when each block comes."""

    def __init__(self, key_hashes: Mapping[str, bytes]) -> None:
        self._key_hashes = key_hashes
        # Of the recorded orders that are open: the live id by the recorded one, and the reverse.
        self._live: dict[int, int] = {}
        self._recorded: dict[int, int] = {}
        # Operations that were accepted in the recording, and refused here.
        self.newly_refused = 0

    def key_hash(self, name: str) -> bytes | None:
        return self._key_hashes.get(name)

    def request(self, block: RecordedBlock) -> SourceRequest:
        return SourceRequest(self, block.params.time, "recording", script=partial(self._run, block))

    def observe(self, events: list[Event]) -> None:
        for event in events:
            if isinstance(event, OrderChanged) and event.status != "open":
                self._live.pop(self._recorded.pop(event.order_id, NO_ORDER), None)

    def _run(
        self, block: RecordedBlock, state: State
    ) -> Generator[Sequence[Operation], list[Result], None]:
        for span in _spans(block.ops):
            ops = [self._with_live_id(op, state) for op in block.ops[span]]
            results = yield ops
            for op, result, ids in zip(ops, results, block.order_ids[span], strict=True):
                if ids is not None:
                    self.newly_refused += isinstance(result, Refusal)
                    for recorded, order in zip(ids, placed_by(op, result), strict=False):
                        if order.status == "open":
                            self._live[recorded] = order.order_id
                            self._recorded[order.order_id] = recorded

    def _with_live_id(self, op: Operation, state: State) -> Operation:
        if not isinstance(op, Cancel | Amend) or op.order_id is None:
            return op
        if (live := self._live.get(op.order_id)) is None:
            # Its order is gone. The id stays, for the block's hash, unless another order has it.
            owner = state.accounts.get(op.account)
            live = NO_ORDER if owner is not None and op.order_id in owner.orders else op.order_id
        return op if live == op.order_id else replace(op, order_id=live)


def _spans(ops: list[Operation]) -> list[slice]:
    """Cut where an operation may name an order that one before it has just placed."""
    starts, has_placed = [0], False
    for index, op in enumerate(ops):
        if isinstance(op, Place | PlaceOco):
            has_placed = True
        elif has_placed and isinstance(op, Cancel | Amend) and op.order_id is not None:
            starts.append(index)
            has_placed = False
    return [slice(*ends) for ends in zip(starts, [*starts[1:], len(ops)], strict=True)]
