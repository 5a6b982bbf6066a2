"""What people wait for: the library, a simulation, and a client that awaits each order."""

import subprocess
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from time import perf_counter

import orjson
import uvloop

from benchmarks.speed import flows
from benchmarks.speed.baseline import TODAY, Build, both_builds
from benchmarks.speed.engine import replay_rate
from benchmarks.speed.measuring import Plan, Row, alternate, cost_row, speed_row
from fairfill.testing import Node
from fairfill_client import Client


def _output(build: Build, *arguments: object) -> bytes:
    return subprocess.check_output(build.command(*arguments), env=build.environment)


def library(plan: Plan) -> Iterator[Row]:
    flow = flows.plain_flow(plan.scratch, plan.sized(100_000), 1_000)

    def rate(build: Build, ops_per_call: int) -> float:
        return float(
            _output(build, Path(__file__).with_name("library_alone.py"), flow, ops_per_call)
        )

    rates = alternate(plan, *(partial(rate, build, 1) for build in both_builds(plan)))
    yield speed_row("`Exchange.run`, one operation a call / the release", 3, *rates)
    costs = alternate(plan, lambda: 1 / rate(TODAY, 1_000), lambda: 1 / replay_rate(flow))
    yield cost_row("`Exchange.run`, 1,000 operations a call / a replay", 1.5, *costs)


def simulate(plan: Plan) -> Iterator[Row]:
    def rate(build: Build, *flags: object) -> float:
        summary = orjson.loads(_output(build, "-m", "fairfill", "simulate", "--json", *flags))
        return float(summary["ops"] / summary["cpu_seconds"])

    for ms, seconds, gain in (1_000, 1_800, 1.5), (10, 600, 2):
        flags = "--block-ms", ms, "--seconds", max(60, round(seconds * plan.scale))
        rates = alternate(plan, *(partial(rate, build, *flags) for build in both_builds(plan)))
        yield speed_row(f"`simulate`, {ms:,} ms blocks / the release", gain, *rates)


def awaited(plan: Plan) -> Iterator[Row]:
    async def rate(node: Node, count: int) -> float:
        async with Client(node.url) as client:
            me, started = await client.register("ada"), perf_counter()
            for _ in range(count // 2):
                order = await me.place("ACME/EUR", "buy", price="40", amount="1")
                await me.cancel(order.order_id)
            return count / (perf_counter() - started)

    def run() -> float:
        with Node("classroom", block_ms=0) as node:
            return uvloop.run(rate(node, plan.sized(5_000)))

    (rates,) = alternate(plan, run)
    measure = "One client that awaits each order, in the test kit with `block_ms=0`"
    yield Row(measure, rates, " ops/s", 1_400, False, "by the wall clock")
