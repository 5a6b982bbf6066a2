"""`fairfill replay`: run a scenario through the engine, with no network."""

import argparse
import gc
import sys
from collections.abc import Sequence
from pathlib import Path
from time import process_time
from typing import Any

import orjson

from fairfill.engine import COMPILED, Engine
from fairfill.engine.exchange import Result
from fairfill.engine.invariants import check_everything
from fairfill.engine.refusals import Refusal
from fairfill.errors import FairfillError
from fairfill.files.expectations import describe_state, first_difference
from fairfill.files.scenario import ScenarioBlock, open_scenario
from fairfill.runtime.gc_tuning import collector_paused
from fairfill.wire import present


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", type=Path, metavar="FILE", help=".jsonl or .jsonl.gz")
    parser.add_argument(
        "--check", action="store_true", help="exit 1 at the first difference from `expect`"
    )
    parser.add_argument("--quiet", action="store_true", help="print only totals and CPU time")


def run(args: argparse.Namespace) -> int:
    with collector_paused():
        for path in args.files:
            replay(path, args.check, args.quiet)
            gc.collect(0)
    return 0


def replay(path: Path, check: bool, quiet: bool) -> None:
    started = process_time()
    ops = compared = 0
    with open_scenario(path) as (genesis, blocks):
        engine = Engine(genesis)
        for block in blocks:
            _run_block(engine, path, block, check, quiet)
            ops += len(block.ops)
            compared += bool(block.expect)
            # Freed now, their memory is still in the cache when the next line is decoded into it.
            block.ops.clear()
        seconds = round(process_time() - started, 4)
    if check:
        check_everything(engine.state)
        if not compared:
            raise FairfillError(f"{path} has no `expect` to check against")
    if quiet:
        fills = sum(market.last_trade_id for market in engine.state.markets.values())
        _print({"ops": ops, "fills": fills, "cpu_seconds": seconds, "compiled": COMPILED})


def _run_block(engine: Engine, path: Path, block: ScenarioBlock, check: bool, quiet: bool) -> None:
    results, events = engine.run_block(block.time, block.ops)
    if quiet and not check:
        return
    outcome: dict[str, Any] = {
        "ok": [not isinstance(result, Refusal) for result in results],
        "fills": present.fill_rows(engine.state, events),
    }
    if not quiet or "state" in (block.expect or {}):
        outcome["state"] = describe_state(engine.state)
    if not quiet:
        _print(outcome)
    if check:
        _compare(path, block, outcome, results)
    else:
        _explain_refusals(path, block, results)


def _print(value: object) -> None:
    print(orjson.dumps(value).decode())


def _explain_refusals(path: Path, block: ScenarioBlock, results: Sequence[Result]) -> None:
    """On standard error, so that the output keeps the form of `expect`."""
    for index, result in enumerate(results):
        if isinstance(result, Refusal):
            print(f"{path} line {block.line}: ops[{index}]: {result.message}", file=sys.stderr)


def _compare(
    path: Path, block: ScenarioBlock, outcome: dict[str, Any], results: Sequence[Result]
) -> None:
    for part, want in (block.expect or {}).items():
        if difference := first_difference(outcome.get(part.lower()), want, part):
            for index, result in enumerate(results):
                if difference.startswith(f"ok[{index}]") and isinstance(result, Refusal):
                    difference += f" (refused as {result.reason}: {result.message})"
            raise FairfillError(f"{path} line {block.line}: {difference}")
