"""`fairfill simulate`: the simulated traders against the engine in virtual time, as a scenario."""

import argparse
import gzip
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Final

import msgspec
from rich.console import Console
from rich.progress import track

from fairfill.cli import crowd_flags, genesis_flags
from fairfill.cli.node_flags import Given, whole_number
from fairfill.cli.ordering_flag import add_ordering_flag
from fairfill.engine.genesis import TIME_MAX
from fairfill.engine.refusals import Refusal
from fairfill.errors import FairfillError
from fairfill.files.atomic import atomic_file
from fairfill.files.expectations import describe_state
from fairfill.files.genesis_file import demo_genesis
from fairfill.simulator.simulation import SimulatedBlock, Simulation
from fairfill.wire import present

COUNT_MAX: Final = 100_000

Write = Callable[[bytes], object]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    count = whole_number(1, COUNT_MAX)
    parser.add_argument(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help="the scenario to write: .jsonl, .jsonl.gz, or - for standard output; "
        "with none, only the summary is printed",
    )
    parser.add_argument(
        "--seconds",
        type=crowd_flags.duration(1),
        action=Given,
        default=600,
        help="virtual time: seconds, or such as 30m, 6h or 1d (default: 10m, or all of --follow)",
    )
    parser.add_argument("--seed", type=int, default=1, help="default: 1")
    crowd_flags.add_arguments(parser)
    parser.add_argument("--traders", type=count, help="scale the mix to this many traders")
    genesis_flags.add_arguments(parser)
    parser.add_argument("--block-ms", type=count, default=1000, help="default: 1000")
    add_ordering_flag(parser)
    parser.add_argument(
        "--expect", action="store_true", help="record what each block did, for `replay --check`"
    )
    parser.add_argument("--json", action="store_true", help="print the summary as one JSON object")


def run(args: argparse.Namespace) -> int:
    genesis = genesis_flags.chosen_genesis(args) or demo_genesis()
    started = time.process_time()
    with crowd_flags.plain_errors():
        mix = crowd_flags.chosen_mix(args)
        if mix.following is not None and "seconds_is_given" not in args:
            args.seconds = mix.following.seconds
        blocks = -(-args.seconds * 1000 // args.block_ms)
        simulation = Simulation(genesis, mix, args.seed, args.traders, args.ordering)
        if simulation.time + blocks * args.block_ms > TIME_MAX:
            raise FairfillError("the simulation would run past the year 9999")
        with _open_output(args.file) as write:
            _simulate(simulation, blocks, args, write)
    cpu_seconds = round(time.process_time() - started, 3)
    summary = {"seconds": args.seconds, "cpu_seconds": cpu_seconds, **simulation.summary()}
    text = msgspec.json.encode(summary).decode() if args.json else _describe(summary)
    print(text, file=sys.stderr if str(args.file) == "-" else sys.stdout)
    return 0


def _simulate(
    simulation: Simulation, blocks: int, args: argparse.Namespace, write: Write | None
) -> None:
    encode = msgspec.json.Encoder().encode
    if write is not None:
        write(encode({"genesis": simulation.genesis}) + b"\n")
    console, hidden = Console(stderr=True), not sys.stderr.isatty() or str(args.file) == "-"
    for index in track(
        range(blocks), "simulating", console=console, transient=True, disable=hidden
    ):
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
def _open_output(path: Path | None) -> Iterator[Write | None]:
    if path is None or str(path) == "-":
        yield None if path is None else sys.stdout.buffer.write
        return
    try:
        with atomic_file(path) as file:
            if path.suffix.lower() == ".gz":
                # With no name and no time in its header, the same run gives the same bytes.
                with gzip.GzipFile("", "wb", 6, file, mtime=0) as packed:
                    yield packed.write
            else:
                yield file.write
    except OSError as error:
        raise FairfillError(f"cannot write {path}: {error.strerror}") from None


def _describe(summary: dict[str, Any]) -> str:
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
            f"poorest at the end: {poorest['account']}, with {poorest['faucets']:.0%} of a stake",
        ]
    )
