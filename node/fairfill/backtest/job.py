"""The start of a backtest's process. It imports little, since the clock is patched first."""

import pickle
from typing import TYPE_CHECKING

from fairfill.backtest.patches import follow_clock, seed_randomness
from fairfill.backtest.world import World
from fairfill.workers import Parent

if TYPE_CHECKING:
    from fairfill.backtest.scores import Run


def backtest_job(pickled_plan: bytes, seed: int, parent: Parent) -> "Run":
    world = World()
    follow_clock(world)
    seed_randomness(world, seed)
    from fairfill.backtest.backtest import Backtest

    return Backtest(world, parent, pickle.loads(pickled_plan), seed).run()
