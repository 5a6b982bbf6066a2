"""The long run: python -m tests.simulation --seeds 10000"""

import argparse
import gc
import sys
import time
import traceback
from collections import Counter
from functools import partial
from multiprocessing import Pool

from fairfill.engine import COMPILED
from tests.simulation.cluster import ClusterWorld
from tests.simulation.model import Wrong
from tests.simulation.world import World, simulate


def attempt(kind, seed):
    try:
        return simulate(seed, kind)
    except Wrong:
        return traceback.format_exc()


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.simulation", description=__doc__)
    parser.add_argument("--seeds", type=int, default=10_000, help="how many (default: 10000)")
    parser.add_argument("--first", type=int, default=0, help="the first seed (default: 0)")
    parser.add_argument("--jobs", type=int, default=1, help="processes (default: 1)")
    parser.add_argument("--cluster", action="store_true", help="three nodes in place of one")
    args = parser.parse_args()
    kind = ClusterWorld if args.cluster else World
    gc.freeze()
    gc.set_threshold(50_000)
    started, totals, failures = time.monotonic(), Counter(), 0
    with Pool(args.jobs) as pool:
        seeds = range(args.first, args.first + args.seeds)
        for done, outcome in enumerate(pool.imap(partial(attempt, kind), seeds, 5), 1):
            if isinstance(outcome, str):
                failures += 1
                print(outcome, file=sys.stderr)
            else:
                totals += outcome
            if done % 1_000 == 0:
                print(f"{done} seeds, {failures} failures", file=sys.stderr)
    del totals["trace"]
    print(", ".join(f"{number:,} {what}" for what, number in sorted(totals.items())))
    seconds = time.monotonic() - started
    print(f"{args.seeds:,} seeds, {failures} failures, {seconds:.0f} s, compiled: {COMPILED}")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
