"""The engine alone: beside other order books, and beside itself at other sizes."""

import gc
import subprocess
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from time import process_time
from typing import Any

import orjson

from benchmarks.speed import flows
from benchmarks.speed.baseline import TODAY, Build, pure_builds
from benchmarks.speed.measuring import NOISE, ROOT, Plan, Row, alternate, cost_row, speed_row
from fairfill.engine import Engine
from fairfill.engine.events import Traded
from fairfill.engine.operations import AdjustPosition, Operation, Place, PublishFeed
from fairfill.files.genesis_file import genesis_from
from fairfill.files.scenario import open_scenario


def _report(build: Build, *arguments: object) -> dict[str, Any]:
    printed = subprocess.check_output(build.command(*arguments), env=build.environment)
    report: dict[str, Any] = orjson.loads(printed)
    return report


def _replay(flow: Path, build: Build = TODAY) -> dict[str, Any]:
    report = _report(build, "-m", "fairfill", "replay", "--quiet", flow)
    assert report["compiled"] == (build is TODAY)
    return report


def _rate(report: dict[str, Any]) -> float:
    return float(report["ops"] / report["cpu_seconds"])


def _beside(plan: Plan, peer: str, flow: Path, *builds: Build) -> list[list[float]]:
    fills: set[int] = set()

    def rate(report: dict[str, Any]) -> float:
        fills.add(report["fills"])
        assert len(fills) == 1, f"fairfill and {peer} made different fills: {fills}"
        return _rate(report)

    return alternate(
        plan,
        *(lambda build=build: rate(_replay(flow, build)) for build in builds),
        lambda: rate(_report(TODAY, ROOT / "benchmarks/peers.py", peer, flow)),
    )


def replay(plan: Plan) -> Iterator[Row]:
    flow = flows.plain_flow(plan.scratch, plan.sized(1_000_000), 1_000)
    rates = _beside(plan, "liquibook", flow, TODAY)
    yield speed_row("Replay, 1,000 resting / liquibook", 1.75, *rates)


def deep(plan: Plan) -> Iterator[Row]:
    flow = flows.plain_flow(plan.scratch, plan.sized(1_000_000), plan.sized(100_000))
    rates = _beside(plan, "liquibook", flow, TODAY)
    yield speed_row("Replay, 100,000 resting / liquibook", 3.5, *rates)


def pure(plan: Plan) -> Iterator[Row]:
    flow = flows.plain_flow(plan.scratch, plan.sized(300_000), 1_000)
    today, released, peer = _beside(plan, "lightmatchingengine", flow, *pure_builds(plan))
    yield speed_row("Pure replay / lightmatchingengine", 1, today, peer)
    yield speed_row("Pure replay / the release", 1 - NOISE, today, released)


def rules(plan: Plan) -> Iterator[Row]:
    ops = plan.sized(300_000)
    files = (
        flows.plain_flow(plan.scratch, ops, 1_000),
        flows.margin_flow(plan.scratch, ops),
        flows.cap4_flow(plan.scratch, ops),
    )
    plain, margin, cap4 = alternate(plan, *(lambda f=f: _rate(_replay(f)) for f in files))
    yield speed_row("Margin calls and settlements / the plain flow", 0.5, margin, plain)
    yield speed_row("A cap4 flow / the plain flow", 0.5, cap4, plain)


def _seconds_per_op(flow: Path, resting: int) -> float:
    """Leaves out the opening of the book."""
    with open_scenario(flow) as (genesis, blocks):
        engine = Engine(genesis)
        gc.disable()
        for block in islice(blocks, resting // 1_000):
            engine.run_block(block.time, block.ops)
        started = process_time()
        ops = sum(len(engine.run_block(block.time, block.ops)[0]) for block in blocks)
        seconds = process_time() - started
    del engine
    gc.enable()
    gc.collect()
    return seconds / ops


def scale(plan: Plan) -> Iterator[Row]:
    def timer(resting: int) -> Callable[[], float]:
        flow = flows.plain_flow(plan.scratch, plan.sized(300_000), resting)
        return lambda: _seconds_per_op(flow, resting)

    costs = alternate(plan, timer(plan.sized(1_000_000)), timer(1_000))
    yield cost_row("An operation, 1,000,000 resting / 1,000", 3, *costs)


class _Positions:
    """Safe positions, and ten weak ones that are opened afresh for each fall of the feed."""

    ROUNDS = 200

    def __init__(self, count: int) -> None:
        self.engine = Engine(genesis_from(flows.coin_genesis(count), "the positions"))
        safe = [
            AdjustPosition(f"t{n}", "USD", "10000000", str(10**6 + n)) for n in range(10, count)
        ]
        self._block([PublishFeed("oracle", "USD", "100"), *safe])

    def _block(self, ops: list[Operation]) -> tuple[float, int]:
        started = process_time()
        _, events = self.engine.run_block(self.engine.state.now + 100, ops)
        return process_time() - started, sum(type(event) is Traded for event in events)

    def feed_change(self) -> float:
        seconds = 0.0
        for _ in range(self.ROUNDS):
            weak = [AdjustPosition(f"t{n}", "USD", "100", "2") for n in range(10)]
            bid = Place("t10", "CORE/USD", "buy", "100", total="1000")
            self._block([PublishFeed("oracle", "USD", "100"), *weak, bid])
            spent, fills = self._block([PublishFeed("oracle", "USD", "80")])
            assert fills == 10
            seconds += spent
        return seconds / self.ROUNDS

    def idle_block(self) -> float:
        engine, started = self.engine, process_time()
        for _ in range(20_000):
            engine.run_block(engine.state.now + 1, ())
        return (process_time() - started) / 20_000


def positions(plan: Plan) -> Iterator[Row]:
    many, few = _Positions(plan.sized(100_000)), _Positions(1_000)
    gc.freeze()
    costs = alternate(plan, many.feed_change, few.feed_change)
    yield cost_row("A feed that calls ten, 100,000 positions / 1,000", 2, *costs)
    costs = alternate(plan, many.idle_block, few.idle_block)
    yield cost_row("An idle block, 100,000 positions / 1,000", 2, *costs)
    gc.unfreeze()
