"""Checks the load test against its own targets, each on a fresh default node.

    python benchmarks/load_targets.py [freeze] [crowd] [offer] [--quick]

freeze  With the node stopped for one second of ten, the p99 is at least 0.8 s.
crowd   10,000 traders over 100 connections each act at least every 10 seconds for a minute.
offer   One generator process offers 50,000 operations a second, on schedule.

Exits 1 if a target is missed. Run it on an otherwise idle machine.
"""

import argparse
import asyncio
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from fairfill_client import Client

FAIRFILL = [sys.executable, "-m", "fairfill"]
OFFERED_MIN = 50_000
IDLE_SECONDS_MAX = 10
# Of ten seconds' operations, the slowest 1% were due in the first tenth of the freeze.
FROZEN_P99_MS_MIN = 800

Result = dict[str, Any]


@contextmanager
def fresh_node() -> Iterator[tuple[subprocess.Popen[str], str]]:
    with tempfile.TemporaryDirectory() as data:
        command = [*FAIRFILL, "serve", "--port", "0", "--data", data]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as node:
            try:
                assert node.stdout is not None
                yield node, next(line for line in node.stdout if "listening on" in line).split()[-1]
            finally:
                node.kill()


def load(meanwhile: Callable[[subprocess.Popen[str], str], None] | None, **flags: int) -> Result:
    words = [f"--{name}={value}" for name, value in flags.items()]
    with fresh_node() as (node, url):
        command = [*FAIRFILL, "load", url, "--json", *words]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as generator:
            if meanwhile is not None:
                meanwhile(node, url)
            output, _ = generator.communicate()
    if not output:
        sys.exit("the load test did not start")
    result: Result = json.loads(output)
    return result


async def first_trade(url: str) -> None:
    async with Client(url) as client, asyncio.timeout(60):
        await anext(await client.subscribe("trades", market="GOLD/CORE"))


def stop_for_a_second(node: subprocess.Popen[str], url: str) -> None:
    asyncio.run(first_trade(url))
    time.sleep(1)
    node.send_signal(signal.SIGSTOP)
    time.sleep(1)
    node.send_signal(signal.SIGCONT)


def latencies(result: Result) -> str:
    return ", ".join(f"{key} {result['latency_ms'][key]:,.0f} ms" for key in ("p50", "p99", "max"))


def freeze(quick: bool) -> tuple[bool, str]:
    seconds = 4 if quick else 10
    calm, frozen = load(None, seconds=seconds), load(stop_for_a_second, seconds=seconds)
    shows = frozen["latency_ms"]["p99"] >= FROZEN_P99_MS_MIN > calm["latency_ms"]["p99"]
    text = f"undisturbed {latencies(calm)}; frozen {latencies(frozen)}"
    return calm["ok"] and frozen["ok"] and shows, text


def crowd(quick: bool) -> tuple[bool, str]:
    result = load(None, traders=10_000, connections=100, rate=2_000, seconds=12 if quick else 60)
    # An operation that was sent in time and answered late has not acted in time.
    idle = result["longest_idle_seconds"] + result["latency_ms"]["max"] / 1000
    text = (
        f"{result['checks']['accounts']:,} accounts verified, {result['acknowledged']:,} "
        f"operations, none idle for over {idle:.1f} s; {latencies(result)}"
    )
    return result["ok"] and idle <= IDLE_SECONDS_MAX, text


def offer(quick: bool) -> tuple[bool, str]:
    result = load(None, rate=OFFERED_MIN, seconds=2 if quick else 10)
    generator = result["generator"]
    per_cpu_second = result["sent"] / generator["cpu_seconds"]
    text = (
        f"offered {generator['offered_rate']:,.0f} a second with a p99 lag of "
        f"{generator['lag_ms']['p99']:.1f} ms, {per_cpu_second:,.0f} for each second of CPU; "
        f"the node ({'compiled' if result['node']['compiled'] else 'not compiled'}) "
        f"acknowledged {result['rate']:,.0f} a second; {latencies(result)}"
    )
    return result["ok"] and not generator["fell_behind"] and per_cpu_second >= OFFERED_MIN, text


TARGETS = {"freeze": freeze, "crowd": crowd, "offer": offer}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("targets", nargs="*", metavar="TARGET", help="default: all")
    parser.add_argument("--quick", action="store_true", help="short runs, to try the script")
    args = parser.parse_args()
    if unknown := set(args.targets) - set(TARGETS):
        parser.error(f"no such target: {', '.join(sorted(unknown))}")
    print(f"Python {sys.version.split()[0]}, {os.cpu_count()} cores", flush=True)
    missed = False
    for name in args.targets or TARGETS:
        met, text = TARGETS[name](args.quick)
        print(f"{name:<7}{'met' if met else 'MISSED':<7}{text}", flush=True)
        missed |= not met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
