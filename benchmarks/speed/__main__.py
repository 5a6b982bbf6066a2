"""Measures the speed targets and prints them as a Markdown table. Exits 1 if one is missed."""

import argparse
import resource
import sys
import tempfile
from pathlib import Path

from benchmarks.speed import engine, node, plot, stops, throughput, waits
from benchmarks.speed.measuring import Plan, Row, figure
from fairfill.engine import COMPILED

MEASURES = {
    measure.__name__: measure
    for measure in (
        *(engine.replay, engine.deep, engine.fleeting, engine.pure, engine.rules),
        *(engine.scale, engine.positions, waits.library, waits.simulate, waits.awaited),
        *(stops.waiting, stops.no_stops),
        *(throughput.batched, throughput.single, throughput.own_streams, throughput.public),
        *(throughput.dialect, throughput.pure_node, throughput.channels),
        *(node.fan_out, node.latency, node.million, node.idle, node.stored),
    )
}


def _line(row: Row) -> str:
    result = f"{figure(row.value)}{row.unit}{'' if row.met else ' (missed)'}"
    spread = " to ".join(dict.fromkeys(map(figure, (min(row.values), max(row.values)))))
    target = f"{'≤' if row.at_most else '≥'} {row.target:g}{row.unit}" if row.target else ""
    return f"| {row.measure} | {result} | {spread} | {target} | {row.detail} |"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=MEASURES, default=list(MEASURES))
    parser.add_argument("--runs", type=int, default=7, help="default: %(default)s")
    parser.add_argument("--scale", type=float, default=1, help="below 1, shrinks the workloads")
    parser.add_argument("--scratch", type=Path, help="keep the generated flows here, for reuse")
    parser.add_argument(
        "--baseline", type=Path, metavar="PYTHON", help="has the release (default: build it)"
    )
    parser.add_argument("--plot", type=Path, metavar="FILE.png")
    args = parser.parse_args()
    if not COMPILED:
        parser.error("this needs the compiled build; run `make bench`")
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most_files, 20_000), most_files))

    rows = []
    print("| Measure | Median | Range | Target | Raw figures |\n|---|--:|--:|--:|---|", flush=True)
    with tempfile.TemporaryDirectory(prefix="fairfill-bench-") as temporary:
        plan = Plan(args.runs, args.scale, args.scratch or Path(temporary), args.baseline)
        plan.scratch.mkdir(parents=True, exist_ok=True)
        for name in args.only:
            for row in MEASURES[name](plan):
                rows.append(row)
                print(_line(row), flush=True)
    if args.plot:
        plot.draw(rows, args.plot)
    return int(not all(row.met for row in rows))


sys.exit(main())
