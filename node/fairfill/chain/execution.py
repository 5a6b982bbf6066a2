"""Runs operations through the engine and notes what the block must record of them."""

from collections.abc import Sequence
from typing import Final

from fairfill.engine.exchange import Engine, Result
from fairfill.engine.operations import Operation
from fairfill.engine.refusals import Refusal
from fairfill.engine.rules import BlockParams


class Execution:
    """One block in the making."""

    def __init__(self, engine: Engine, params: BlockParams) -> None:
        self.engine: Final = engine
        self.params: Final = params
        self.ops: Final[list[Operation]] = []
        self.codes: Final[list[str | int | None]] = []
        engine.begin_block(params)

    def run(self, ops: Sequence[Operation | Refusal]) -> list[Result]:
        engine = self.engine
        results: list[Result] = []
        for op in ops:
            result = engine.apply(op)
            results.append(result)
            if type(result) is not Refusal:
                self.codes.append(None if result is None else engine.result_index)
            elif result.parsed:
                self.codes.append(result.reason)
            else:
                continue
            assert type(op) is not Refusal
            self.ops.append(op)
        return results
