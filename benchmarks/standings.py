"""Times `get_standings` on a node with many accounts, each holding cash and three shares.

python -m benchmarks.standings --accounts 10000
"""

import argparse
import asyncio
import statistics
import sys
import tempfile
import time
from random import Random

import msgspec

from fairfill.files.genesis_file import preset_genesis
from tests.support.node import NodeProcess, Wire, with_keys

TARGET_MS = 100
SHARES = ("ACME", "BRIX", "CORVO")
CALLS = 21


def genesis_with(names):
    genesis, funds = msgspec.to_builtins(preset_genesis("classroom")), dict.fromkeys(SHARES, "100")
    genesis["accounts"] += [{"name": name, "balances": funds | {"EUR": "10000"}} for name in names]
    return with_keys(genesis)


async def trade(wire, names):
    """Everyone trades once, so that the profits differ and must really be sorted."""
    rng, ops = Random(1), []
    for pair in zip(names[::2], names[1::2], strict=False):
        order = {"op": "place", "market": f"{rng.choice(SHARES)}/EUR", "amount": rng.randint(1, 50)}
        order["price"] = f"{rng.uniform(20, 120):.2f}"
        ops += [order | {"account": pair[0], "side": "buy"}]
        ops += [order | {"account": pair[1], "side": "sell"}]
    for first in range(0, len(ops), 1_000):
        await wire.block(*ops[first : first + 1_000])


async def round_trips_ms(wire, method):
    times = []
    for _ in range(CALLS):
        # A ranking is kept until the next block.
        await wire.block()
        started = time.perf_counter()
        await wire.call(method)
        times.append((time.perf_counter() - started) * 1000)
    return times


async def measure(url, names):
    async with Wire(url, *names) as wire:
        await trade(wire, names)
        compiled = (await wire.call("info"))["compiled"]
        return (
            compiled,
            await round_trips_ms(wire, "get_standings"),
            await round_trips_ms(wire, "info"),
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accounts", type=int, default=10_000)
    names = [f"student-{number}" for number in range(parser.parse_args().accounts)]
    with (
        tempfile.TemporaryDirectory() as directory,
        NodeProcess(directory, "--manual-blocks", genesis=genesis_with(names)) as node,
    ):
        compiled, standings, info = asyncio.run(measure(node.url, names))
    median = statistics.median(standings)
    print(
        f"{len(names):,} accounts, {'compiled' if compiled else 'pure'}: get_standings takes "
        f"{median:.1f} ms (slowest {max(standings):.1f}), and info {statistics.median(info):.1f} ms"
    )
    return int(median >= TARGET_MS)


if __name__ == "__main__":
    sys.exit(main())
