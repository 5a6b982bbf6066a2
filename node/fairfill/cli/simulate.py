"""`fairfill simulate`: the simulated traders against the engine in virtual time, as a scenario."""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, Final

import msgspec

from fairfill.backtest.wording import money
from fairfill.cli import run_flags
from fairfill.cli.progress import progress_bar
from fairfill.engine.genesis import TIME_MAX, Genesis
from fairfill.engine.refusals import Refusal
from fairfill.errors import FairfillError
from fairfill.files.atomic import output_file
from fairfill.files.expectations import describe_state
from fairfill.files.scenario import Progress
from fairfill.simulator.simulation import SimulatedBlock, Simulation
from fairfill.wire import present
from fairfill.workers import Parent, run_jobs
from fairfill_client.errors import ClientError
from fairfill_client.traders import Mix

Summary = dict[str, Any]
WriteBytes = Callable[[bytes], object]

POOREST: Final = "poorest at the end: {account}, with {faucets:.0%} of a stake"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help="the scenario to write: .jsonl, .jsonl.gz, or - for standard output; "
        "with none, only the summary is printed",
    )
    run_flags.add_arguments(parser, block_ms=1000)
    parser.add_argument(
        "--expect", action="store_true", help="record what each block did, for `replay --check`"
    )


def run(args: argparse.Namespace) -> int:
    if args.seeds and args.file:
        raise FairfillError("a scenario holds one run; leave out FILE, or --seeds")
    if args.traders == 0 and not args.follow:
        raise FairfillError("with --traders 0 nobody trades, unless --follow names a book")
    one_seed = partial(_run_seed, args, *run_flags.chosen_market(args))
    with progress_bar("simulating", str(args.file) != "-") as progress:
        if args.seeds:
            jobs = [partial(_job, one_seed, seed) for seed in run_flags.chosen_seeds(args)]
            summary, describe = {"runs": run_jobs(jobs, progress, "stderr")}, _describe_seeds
        else:
            summary, describe = one_seed(args.seed, progress), _describe
    text = msgspec.json.encode(summary).decode() if args.json else describe(summary)
    print(text, file=sys.stderr if str(args.file) == "-" else sys.stdout)
    return 0


def _job(one_seed: Callable[[int, Progress], Summary], seed: int, parent: Parent) -> Summary:
    try:
        return one_seed(seed, lambda done, total: parent.progress(done / total))
    except (FairfillError, ClientError) as error:
        raise FairfillError(f"seed {seed}: {error}") from None


def _run_seed(
    args: argparse.Namespace,
    genesis: Genesis,
    load_mix: Callable[[], Mix],
    seed: int,
    progress: Progress,
) -> Summary:
    started, blocks = time.process_time(), -(-args.seconds * 1000 // args.block_ms)
    simulation = Simulation(genesis, load_mix(), seed, args.traders, args.ordering)
    if simulation.time + blocks * args.block_ms > TIME_MAX:
        raise FairfillError("the simulation would run past the year 9999")
    with _open_output(args.file) as write:
        _simulate(simulation, blocks, args, write, progress)
    spent = round(time.process_time() - started, 3)
    return {"seed": seed, "seconds": args.seconds, "cpu_seconds": spent, **simulation.summary()}


def _simulate(
    simulation: Simulation,
    blocks: int,
    args: argparse.Namespace,
    write: WriteBytes | None,
    progress: Progress,
) -> None:
    encode = msgspec.json.Encoder().encode
    if write is not None:
        write(encode({"genesis": simulation.genesis}) + b"\n")
    for index in range(blocks):
        progress(index, blocks)
        block = simulation.step(args.block_ms)
        if write is not None:
            line: dict[str, Any] = {"time": block.time, "ops": block.ops}
            if args.expect:
                line["expect"] = _expectation(simulation, block, last=index == blocks - 1)
            write(encode(line) + b"\n")


def _expectation(simulation: Simulation, block: SimulatedBlock, last: bool) -> dict[str, Any]:
    state = simulation.engine.state
    expect = {
        "ok": [type(result) is not Refusal for result in block.results],
        "fills": present.fill_rows(state, block.events),
    }
    return {**expect, "state": describe_state(state)} if last else expect


@contextmanager
def _open_output(path: Path | None) -> Iterator[WriteBytes | None]:
    if path is None or str(path) == "-":
        yield None if path is None else sys.stdout.buffer.write
    else:
        with output_file(path) as file:
            yield file.write


def _describe_seeds(summary: Summary) -> str:
    counted = ("ops", "fills", "swaps", "margin_calls", "global_settlements", "revivals")
    figures = {
        run["seed"]: {name.replace("_", " "): run[name] for name in counted}
        | {f"{kind}: profit": float(sums["profit"]) for kind, sums in run["kinds"].items()}
        for run in summary["runs"]
    }
    first = summary["runs"][0]
    what = f"{first['seconds']:,} virtual seconds for each seed"
    return f"{what}\n{run_flags.spread(figures, money, first['unit'])}"


def _describe(summary: Summary) -> str:
    refused = ", ".join(f"{count:,} {reason}" for reason, count in summary["refused"].items())
    poorest = summary["poorest"]
    lines = [
        "{traders:,} traders, {seconds:,} virtual seconds in {cpu_seconds:.1f} s of CPU",
        "{ops:,} operations in {blocks:,} blocks: {fills:,} fills, {swaps:,} swaps",
        "margin calls: {margin_calls:,}, global settlements: {global_settlements:,}, "
        "revivals: {revivals:,}",
    ]
    return "\n".join(
        [
            *(line.format_map(summary) for line in lines),
            f"refused: {refused or 'none'}",
            *(
                f"{name:<14} {market['fills']:>9,} fills, both sides quoted {market['quoted']:.2%}"
                for name, market in summary["markets"].items()
            ),
            *(
                f"{kind:<14} {float(sums['profit']):>+14,.2f} {summary['unit']} of profit, "
                f"after {float(sums['fees']):,.2f} of fees, on {float(sums['volume']):,.0f} traded"
                for kind, sums in summary["kinds"].items()
            ),
            *([POOREST.format_map(poorest)] if poorest else []),
        ]
    )
