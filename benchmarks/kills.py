"""Kills a loaded node again and again, and counts what was lost or doubled.

python -m benchmarks.kills --kills 200
"""

import argparse
import asyncio
import random
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from itertools import count

from websockets.exceptions import ConnectionClosed

from fairfill.chain.blocks import read_block
from fairfill.chain.recovery import stored_blocks
from fairfill.engine.operations import Place
from fairfill.store.sqlite import SqliteStore
from fairfill.verify.blocks import verify_chain
from tests.support.node import NodeProcess, Wire, small_genesis

# Frequent snapshots, so that kills also fall inside them.
FLAGS = ("--block-ms", 5, "--snapshot-ops", 3_000)
SUBMITS_IN_FLIGHT = 8
PAIRS_PER_SUBMIT = 5


def operations(key):
    """Trades that leave the book empty. The first order carries the key as its client id."""
    order = {"op": "place", "market": "GOLD/CORE", "price": "2", "amount": "1"}
    sell = order | {"account": "alice", "side": "sell"}
    buy = order | {"account": "bob", "side": "buy"}
    return [sell | {"client_id": key}, buy, *[sell, buy] * (PAIRS_PER_SUBMIT - 1)]


class Load:
    def __init__(self):
        self.numbers = count()
        self.replies, self.unanswered = {}, set()
        self.repeats = self.changed_replies = 0
        self.trade_ids, self.trades_height = [], 0

    async def submit(self, wire, key):
        self.unanswered.add(key)
        reply = await wire.call("submit", ops=operations(key), idempotency_key=key)
        self.changed_replies += self.replies.setdefault(key, reply) != reply
        self.unanswered.discard(key)

    async def catch_up(self, wire):
        """Repeats all that got no answer, and the last that did, and resumes the trades."""
        await wire.call("subscribe", channel="trades", market="GOLD/CORE", since=self.trades_height)
        keys = sorted(self.unanswered | set(list(self.replies)[-SUBMITS_IN_FLIGHT:]))
        self.repeats += len(keys)
        await asyncio.gather(*(self.submit(wire, key) for key in keys))

    async def flood(self, wire):
        with suppress(ConnectionClosed):
            while True:
                await self.submit(wire, f"k{next(self.numbers)}")

    def note_trades(self, wire):
        for message in wire.stream("trades"):
            self.trade_ids += [trade["id"] for trade in message["trades"]]
            self.trades_height = message["height"]

    async def run_until_killed(self, node, seconds):
        async with Wire(node.url, "alice", "bob") as wire:
            await self.catch_up(wire)
            flooding = asyncio.gather(*(self.flood(wire) for _ in range(SUBMITS_IN_FLIGHT)))
            await asyncio.sleep(seconds)
            node.kill()
            await flooding
        self.note_trades(wire)

    async def finish(self, node):
        async with Wire(node.url, "alice", "bob") as wire:
            await self.catch_up(wire)
            await wire.call("subscribe", channel="blocks")
            while not wire.stream("blocks"):
                await asyncio.sleep(0.05)
        self.note_trades(wire)


async def heights_by_key(data):
    store, heights = SqliteStore(data, writable=False), defaultdict(list)
    try:
        async for row in stored_blocks(store, 0, (await verify_chain(store)).last):
            for op in read_block(row).ops:
                if type(op) is Place and op.client_id:
                    heights[op.client_id].append(row.height)
    finally:
        await store.close()
    return heights


def report_unless_closed(loop, context):
    """A request that was being written at the kill leaves a future that nobody awaits."""
    if not isinstance(context.get("exception"), ConnectionClosed):
        loop.default_exception_handler(context)


async def measure(directory, kills, seed):
    asyncio.get_running_loop().set_exception_handler(report_unless_closed)
    rng, load, started = random.Random(seed), Load(), time.monotonic()
    with NodeProcess(directory, *FLAGS, genesis=small_genesis()) as node:
        for _ in range(kills):
            await load.run_until_killed(node, rng.uniform(0.05, 0.6))
            node.start()
        await load.finish(node)
    heights = await heights_by_key(node.data)
    trades = len(load.replies) * PAIRS_PER_SUBMIT
    faults = {
        "lost": sum(reply["height"] not in heights[key] for key, reply in load.replies.items()),
        "doubled": sum(len(found) > 1 for found in heights.values()),
        "repeats answered differently": load.changed_replies,
        "trades streamed out of place": abs(len(load.trade_ids) - trades)
        + sum(number != place for place, number in enumerate(load.trade_ids, 1)),
    }
    print(
        f"{kills} kills in {time.monotonic() - started:.0f} s: {2 * trades:,} operations "
        f"acknowledged, {load.repeats:,} submits repeated, and the chain verifies"
    )
    print(", ".join(f"{number} {what}" for what, number in faults.items()))
    return any(faults.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as directory:
        return int(asyncio.run(measure(directory, args.kills, args.seed)))


if __name__ == "__main__":
    sys.exit(main())
