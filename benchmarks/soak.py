"""Runs a node under steady load while connections come and go, and watches its memory (Linux).

python -m benchmarks.soak --minutes 20
"""

import argparse
import asyncio
import os
import random
import sys
import tempfile
import time
from collections import Counter
from itertools import count
from pathlib import Path
from statistics import median

from tests.support.node import NodeProcess, Wire, key_of, small_genesis

MARKET = "GOLD/CORE"
SUBMITS_PER_SECOND = 40
OPS_PER_SUBMIT = 25
VISITORS = 40
DRIFT_MAX = 0.05
# The last three quarters of the run are judged, as this many slices.
SLICES = 15
STREAMS = [
    *({"channel": name, "market": MARKET} for name in ("book", "orders", "ticker", "candles")),
    *({"channel": "book", "market": MARKET, "depth": depth} for depth in range(1, 9)),
    {"channel": "trades", "market": MARKET},
    {"channel": "account", "account": "bob"},
    {"channel": "margin", "asset": "USD"},
    {"channel": "blocks"},
]
READS = [
    ("get_trades", {"market": MARKET}),
    ("get_candles", {"market": MARKET, "interval": "1s"}),
    ("get_fills", {"account": "alice"}),
    ("get_orders", {"account": "bob"}),
    ("get_account", {"account": "carol"}),
]


def order(rng, account):
    side = rng.choice(["buy", "sell"])
    price = rng.randint(80, 103) if side == "buy" else rng.randint(97, 120)
    terms = {"side": side, "price": f"{price}/100", "amount": str(rng.randint(10, 99))}
    return {"op": "place", "account": account, "market": MARKET, **terms}


async def trade(url, rng, counts):
    """Each account clears its orders now and then, so the book stays about one size."""
    async with Wire(url, "alice", "bob") as wire:
        for number in count(1):
            began, replies = time.monotonic(), []
            for part in range(SUBMITS_PER_SECOND // 4):
                account = rng.choice(["alice", "bob"])
                ops = [order(rng, account) for _ in range(OPS_PER_SUBMIT)]
                if rng.random() < 0.05:
                    ops[0] = {"op": "cancel_all", "account": account}
                replies.append(
                    await wire.send("submit", ops=ops, idempotency_key=f"{number}-{part}")
                )
            for reply in await asyncio.gather(*replies):
                counts["operations"] += sum(result["ok"] for result in reply["results"])
            await asyncio.sleep(began + 0.25 - time.monotonic())


async def visit(url, rng, counts):
    """Subscribes, resumes, reads and trades, then leaves, half of the time without a goodbye."""
    while True:
        async with Wire(url) as wire:
            info = await wire.call("info")
            since = max(info["oldest_height"], info["height"] - 20)
            for stream in rng.sample(STREAMS, 3):
                await wire.call("subscribe", **stream, **rng.choice([{}, {"since": since}]))
            method, params = rng.choice(READS)
            await wire.call(method, **params)
            await wire.call(
                "login", account="carol", key=key_of("carol"), cancel_on_disconnect=True
            )
            await wire.call("submit", ops=[order(rng, "carol")])
            await asyncio.sleep(rng.uniform(0, 8))
            if rng.random() < 0.5:
                wire.socket.transport.abort()
        counts["connections"] += 1


def resident_megabytes(pid):
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


async def measure(node, seconds):
    rng, counts, samples = random.Random(1), Counter(), []
    ends = time.monotonic() + seconds
    async with asyncio.TaskGroup() as group:
        jobs = [trade, *[visit] * VISITORS]
        tasks = [group.create_task(job(node.url, rng, counts)) for job in jobs]
        while time.monotonic() < ends:
            await asyncio.sleep(min(1, seconds / 100))
            samples.append(resident_megabytes(node.process.pid))
        for task in tasks:
            task.cancel()
    judged = samples[len(samples) // 4 :]
    size = len(judged) / SLICES
    slices = [median(judged[round(n * size) : round((n + 1) * size)]) for n in range(SLICES)]
    drift = max(slices) / min(slices) - 1
    disk = sum(path.stat().st_size for path in node.data.iterdir()) / 1e6
    print(f"{counts['operations']:,} operations, {counts['connections']:,} connections")
    print("median MB by slice:", " ".join(f"{megabytes:.1f}" for megabytes in slices))
    print(f"they lie within {drift:.1%}; the peak was {max(samples):.1f} MB; disk {disk:.0f} MB")
    return drift > DRIFT_MAX


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    minutes = parser.parse_args().minutes
    # Short enough for snapshots and pruning to run many times.
    flags = "--retain-days", max(0.5, minutes / 8) / 1_440
    with (
        tempfile.TemporaryDirectory() as directory,
        NodeProcess(directory, *flags, genesis=small_genesis()) as node,
    ):
        return int(asyncio.run(measure(node, minutes * 60)))


if __name__ == "__main__":
    sys.exit(main())
