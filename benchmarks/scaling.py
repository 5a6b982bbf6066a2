"""Whether any request costs more on a node that holds ten times as much. Linux only.

One node has the usual size, and the other ten times its orders, history, largest block, accounts,
positions, assets, markets and quiet subscriptions. Each request has the same effects on both, so
its cost may grow only as its reply does.
"""

import argparse
import asyncio
import sys
import tempfile
from contextlib import AsyncExitStack
from pathlib import Path
from statistics import median
from typing import Final

from benchmarks.scaled.bounds import bounds
from benchmarks.scaled.node import ACCOUNTS, ASSETS, MARKETS, Node, genesis_of
from benchmarks.scaled.probes import EVERY_ACCOUNT, PROBES, RUNS_MAX, uncovered

SIZES: Final = (1, 10)
# A logarithm and colder caches fit under this, and a cost that is mostly linear does not.
GROWTH_MAX: Final = 2


async def compare(scratch: Path, runs: int, only: str) -> list[str]:
    """Returns the names of the probes whose cost grows."""
    failed = []
    async with AsyncExitStack() as stack:
        nodes = []
        for size in SIZES:
            genesis = genesis_of(ASSETS * size, MARKETS * size, ACCOUNTS * size)
            node = await stack.enter_async_context(Node.serving(scratch / str(size), genesis))
            await node.fill(size)
            nodes.append(node)
        print(f"{'CPU time of':<58}{'usual':>11}{'ten times':>12}{'growth':>8}{'allowed':>9}")
        for name, probe in PROBES.items():
            if only not in name:
                continue
            rounds = []
            for run in range(runs):
                for node in nodes:
                    await probe(node, run)
                rounds.append([node.seconds for node in nodes])
            usual, large = map(median, zip(*rounds, strict=True))
            allowed = GROWTH_MAX * max(1, nodes[1].reply_bytes / max(1, nodes[0].reply_bytes))
            if name.endswith(EVERY_ACCOUNT):
                allowed *= SIZES[1]
            grows = large / usual > allowed
            failed += [name] * grows
            costs = f"{usual * 1e3:>8.2f} ms{large * 1e3:>9.2f} ms{large / usual:>8.1f}"
            print(f"{name:<58}{costs}{allowed:>9.1f}{'  GROWS' * grows}", flush=True)
    return failed


async def measure(scratch: Path, runs: int, only: str) -> list[str]:
    failed = [] if only == "bounds" else await compare(scratch, runs, only)
    if only in ("", "bounds"):
        async for name, value, most, unit in bounds(scratch):
            failed += [name] * (value > most)
            verdict = f"at most {most:,}{'  TOO MUCH' * (value > most)}"
            print(f"{name:<58}{value:>11,.2f} {unit}, {verdict}", flush=True)
    return failed


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scaling", description=__doc__)
    parser.add_argument("--runs", type=int, default=9, choices=range(1, RUNS_MAX + 1), metavar="N")
    parser.add_argument("--only", default="", help="the probes with this in their name, or: bounds")
    args = parser.parse_args()
    if missing := uncovered():
        sys.exit(f"benchmarks/scaled/probes.py has no probe for: {', '.join(missing)}")
    if args.only != "bounds" and not any(args.only in name for name in PROBES):
        parser.error(f"no probe has {args.only!r} in its name")
    with tempfile.TemporaryDirectory() as scratch:
        failed = asyncio.run(measure(Path(scratch), args.runs, args.only))
    print(f"too costly: {'; '.join(failed)}" if failed else "no cost grows")
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
