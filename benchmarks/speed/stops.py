"""What stop orders cost: to a trade among many of them, and to a flow that has none."""

import gc
import subprocess
from collections.abc import Iterator
from pathlib import Path
from random import Random
from time import process_time

from benchmarks.speed import baseline, flows
from benchmarks.speed.baseline import Build
from benchmarks.speed.measuring import TIMES, Plan, Row, alternate, cost_row
from fairfill.engine import Engine
from fairfill.engine.events import Traded
from fairfill.engine.operations import Operation, Place, SideName
from fairfill.files.genesis_file import genesis_from

ACCOUNTS = 100
PRICE = 1_000_000
SIDES: tuple[SideName, SideName] = ("sell", "buy")


def _trade(price: int) -> list[Operation]:
    return [Place(f"t{n}", "A/B", side, str(price), "1") for n, side in enumerate(SIDES)]


class _Waiting:
    """Stops on both sides that never fire, half of them trailing, placed as the price wanders."""

    TRADES = 5_000

    def __init__(self, count: int) -> None:
        funds = {"A": str(10**15), "B": str(10**15)}
        genesis = {
            "assets": [{"symbol": symbol, "precision": 0} for symbol in funds],
            "markets": [{"base": "A", "quote": "B"}],
            "accounts": [{"name": f"t{n}", "balances": funds} for n in range(ACCOUNTS)],
        }
        self.engine, self.reach = Engine(genesis_from(genesis, "the stops")), 100
        random, ops = Random(1), list[Operation]()
        for number in range(count):
            side, away = SIDES[number % 2], random.randrange(300_000, 600_000)
            stop = {"stop_loss": str(PRICE + (away if side == "buy" else -away))}
            if number % 4 < 2:
                stop = {"trail": f"{away}/{PRICE}"}
            if number % 10 == 0:
                ops += _trade(PRICE + random.randrange(-self.reach, self.reach))
            ops.append(Place(f"t{number % ACCOUNTS}", "A/B", side, "market", "1", **stop))
        self.engine.run_block(0, ops)
        self.count = count

    def trade(self) -> float:
        """The worst kind: each is a new high or a new low, which moves one side's trails."""
        ops = []
        for number in range(self.TRADES):
            self.reach += 1
            ops += _trade(PRICE + self.reach * (-1) ** number)
        started = process_time()
        _, events = self.engine.run_block(0, ops)
        seconds = process_time() - started
        assert sum(type(event) is Traded for event in events) == self.TRADES
        assert len(self.engine.state.waiting_orders()) == self.count
        return seconds / self.TRADES


def waiting(plan: Plan) -> Iterator[Row]:
    many, few = _Waiting(plan.sized(100_000)), _Waiting(1_000)
    gc.freeze()
    costs = alternate(plan, many.trade, few.trade)
    yield cost_row("A trade, 100,000 waiting orders / 1,000", 2, *costs)
    gc.unfreeze()


def no_stops(plan: Plan) -> Iterator[Row]:
    measure = "The engine on a flow with no stops / the release"
    flow = flows.plain_flow(plan.scratch, plan.sized(200_000), 1_000)
    script = Path(__file__).with_name("engine_alone.py")
    builds = baseline.both_builds(plan)

    def run(build: Build, share: float) -> list[float]:
        printed = subprocess.check_output(build.command(script, flow, share), env=build.environment)
        return [float(word) for word in printed.split()]

    def seconds(build: Build) -> float:
        return run(build, 1)[1]

    def instructions(build: Build) -> float:
        """The difference of two runs leaves out the start, and the reading of the file."""
        ops = run(build, 1)[0] - run(build, 0.5)[0]
        half, whole = (
            baseline.instructions(build, plan.scratch, script, flow, n) for n in (0.5, 1)
        )
        return (whole - half) / ops

    if baseline.can_count_instructions():
        today, released = map(instructions, builds)
        detail = f"{today:,.0f} against {released:,.0f} instructions an operation"
        yield Row(measure, [today / released], TIMES, 1.03, True, detail)
    else:
        yield cost_row(measure, 1.03, *alternate(plan, *(lambda b=b: seconds(b) for b in builds)))
