"""All that decides a backtest, but its seed."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from fairfill.engine.genesis import Genesis
from fairfill.sequencer.ordering import Ordering
from fairfill_client.traders import Mix


@dataclass(frozen=True, slots=True, kw_only=True)
class Plan:
    script: Path
    arguments: list[str]
    genesis: Genesis
    # A function, since a mix may hold classes that cannot be sent to another process.
    load_mix: Callable[[], Mix]
    traders: int | None
    seconds: int
    block_ms: int
    latency_ms: float
    ordering: Ordering
    data: Path | None
    has_many_seeds: bool
    # The real seconds for which the script may keep the clock from moving.
    patience: float

    def data_of(self, seed: int) -> Path | None:
        return self.data / f"seed-{seed}" if self.data and self.has_many_seeds else self.data
