"""The engine alone: beside other order books, and beside itself at other sizes."""

import gc
import subprocess
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from time import process_time
from typing import Any

import orjson

from benchmarks import peers
from benchmarks.speed import flows
from benchmarks.speed.baseline import TODAY, Build, both_builds, pure_builds
from benchmarks.speed.measuring import NOISE, ROOT, Plan, Row, alternate, cost_row, speed_row
from fairfill.engine import Engine
from fairfill.engine.events import Traded
from fairfill.engine.operations import AdjustPosition, Operation, Place, PublishFeed
from fairfill.files.genesis_file import genesis_from
from fairfill.files.scenario import open_scenario

Report = Callable[[], dict[str, Any]]


def _report(build: Build, *arguments: object) -> dict[str, Any]:
    printed = subprocess.check_output(build.command(*arguments), env=build.environment)
    report: dict[str, Any] = orjson.loads(printed)
    return report


def _replay(flow: Path, build: Build = TODAY) -> dict[str, Any]:
    report = _report(build, "-m", "fairfill", "replay", "--quiet", flow)
    assert report["compiled"] == build.is_compiled
    return report


def _rate(report: dict[str, Any]) -> float:
    return float(report["ops"] / report["cpu_seconds"])


def replay_rate(flow: Path) -> float:
    return _rate(_replay(flow))


def _peer(name: str, flow: Path) -> Report:
    return partial(_report, TODAY, ROOT / "benchmarks/peers.py", name, flow)


def _map_book(plan: Plan, flow: Path) -> Report:
    program, source = plan.scratch / "map_book", Path(__file__).with_name("map_book.cpp")
    subprocess.check_call(["c++", "-O2", "-std=c++17", "-o", program, source])
    commands = "".join(
        f"{client_id[1:]} {is_buy:d} {price} {quantity}\n"
        for line in flow.read_bytes().splitlines()[1:]
        for client_id, is_buy, price, quantity in peers.decode(line)
    )
    return lambda: orjson.loads(subprocess.check_output(program, input=commands, text=True))


def _rates(plan: Plan, flow: Path, builds: Sequence[Build], *others: Report) -> list[list[float]]:
    reports = alternate(plan, *(partial(_replay, flow, build) for build in builds), *others)
    fills = {report["fills"] for each in reports for report in each}
    assert len(fills) == 1, f"the books made different fills: {fills}"
    return [[_rate(report) for report in each] for each in reports]


def _compiled_rows(plan: Plan, name: str, flow: Path, gain: float) -> Iterator[Row]:
    others = _peer("liquibook", flow), _map_book(plan, flow)
    today, released, liquibook, native = _rates(plan, flow, both_builds(plan), *others)
    yield speed_row(f"Replay, {name} / liquibook through Python", None, today, liquibook)
    yield speed_row(f"Replay, {name} / a `std::map` book in C++", None, today, native)
    yield speed_row(f"Replay, {name} / the release", gain, today, released)


def replay(plan: Plan) -> Iterator[Row]:
    flow = flows.plain_flow(plan.scratch, plan.sized(1_000_000), 1_000)
    return _compiled_rows(plan, "1,000 resting", flow, 1 - NOISE)


def deep(plan: Plan) -> Iterator[Row]:
    flow = flows.plain_flow(plan.scratch, plan.sized(1_000_000), plan.sized(100_000))
    return _compiled_rows(plan, "100,000 resting", flow, 1 - NOISE)


def fleeting(plan: Plan) -> Iterator[Row]:
    flow = flows.fleeting_flow(plan.scratch, plan.sized(500_000))
    return _compiled_rows(plan, "fleeting orders", flow, 1.3)


def pure(plan: Plan) -> Iterator[Row]:
    flow = flows.plain_flow(plan.scratch, plan.sized(300_000), 1_000)
    peer = _peer("lightmatchingengine", flow)
    today, released, light = _rates(plan, flow, pure_builds(plan), peer)
    yield speed_row("Pure replay / lightmatchingengine", None, today, light)
    yield speed_row("Pure replay / the release", 1 - NOISE, today, released)


def rules(plan: Plan) -> Iterator[Row]:
    ops = plan.sized(300_000)
    files = (
        flows.plain_flow(plan.scratch, ops, 1_000),
        flows.margin_flow(plan.scratch, ops),
        flows.cap4_flow(plan.scratch, ops),
    )
    plain, margin, cap4 = alternate(plan, *(partial(replay_rate, file) for file in files))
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
    yield cost_row("An operation, 1,000,000 resting / 1,000", None, *costs)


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
