"""Times a restart with many resting orders, from the command to `listening on`.

python -m benchmarks.restart --orders 1000000
"""

import argparse
import asyncio
import tempfile
import time

from tests.support.node import NodeProcess, Wire, small_genesis, with_keys

ACCOUNTS = [f"maker-{number}" for number in range(20)]
LEVELS = 10_000
BATCH = 1_000
# So that the first restart finds no snapshot.
FLAGS = ("--block-ms", 10, "--snapshot-ops", 10**12, "--snapshot-blocks", 10**12)


def order(number):
    level = number * 7_919 % LEVELS
    return {
        "op": "place",
        "account": ACCOUNTS[number % len(ACCOUNTS)],
        "market": "GOLD/CORE",
        "side": "buy" if level < LEVELS // 2 else "sell",
        "price": f"{10 + level / 1_000:.3f}",
        "amount": str(1 + number % 100),
        "client_id": f"order-{number}",
    }


async def place(url, orders):
    async with Wire(url, *ACCOUNTS) as wire:
        for first in range(0, orders, BATCH):
            ops = [order(number) for number in range(first, min(orders, first + BATCH))]
            results = (await wire.call("submit", ops=ops))["results"]
            assert all(result.get("status") == "open" for result in results), results[0]


async def look(url):
    async with Wire(url) as wire:
        book = await wire.call("get_book", market="GOLD/CORE")
        return book["checksum"], (await wire.call("info"))["compiled"]


def seconds_of(work):
    started = time.monotonic()
    work()
    return time.monotonic() - started


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--orders", type=int, default=1_000_000)
    orders = parser.parse_args().orders
    funds = {"CORE": str(10**12), "GOLD": str(10**12)}
    genesis = small_genesis()
    genesis["accounts"] += [{"name": name, "balances": funds} for name in ACCOUNTS]
    with (
        tempfile.TemporaryDirectory() as directory,
        NodeProcess(directory, *FLAGS, genesis=with_keys(genesis)) as node,
    ):
        asyncio.run(place(node.url, orders))
        before = asyncio.run(look(node.url))
        print(f"{orders:,} resting orders at {LEVELS:,} prices; compiled: {before[1]}")
        node.kill()
        print(f"start after kill -9, with no snapshot: {seconds_of(node.start):.1f} s")
        assert asyncio.run(look(node.url)) == before
        print(f"clean stop, which writes a snapshot: {seconds_of(node.stop):.1f} s")
        print(f"start from the snapshot: {seconds_of(node.start):.1f} s")
        assert asyncio.run(look(node.url)) == before


if __name__ == "__main__":
    main()
