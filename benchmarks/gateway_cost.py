"""Measure what PostgreSQL, a gateway and a subscriber cost in CPU time and memory.

    python -m benchmarks.gateway_cost [--rate 5000] [--subscribers 2000] [--seconds 20]

Every setup gets a new chain and the same orders at the same rate, in submits of ten, every other
one with an idempotency key. A subscriber holds one market's `book` at depth 20.
The figures are CPU time, so they depend little on how the processes share the cores.
"""

import argparse
import asyncio
import json
import resource
import tempfile
from contextlib import ExitStack
from pathlib import Path
from time import monotonic

import psutil
from websockets.client import ClientProtocol
from websockets.uri import parse_uri

from tests.support.audited_flow import MARKET, AuditedFlow
from tests.support.cluster import Cluster
from tests.support.node import NodeProcess, Wire, small_genesis
from tests.support.postgres import Postgres

WARM_SECONDS = 2
OPS_PER_SUBMIT = 10
BOOK = {"channel": "book", "market": MARKET, "depth": 20}
SUBSCRIBE = {"id": 1, "method": "subscribe", "params": BOOK}


def cpu_seconds(pid):
    """Of a process and its children, ended or not."""
    try:
        process = psutil.Process(pid)
        return sum(process.cpu_times()[:4]) + sum(cpu_seconds(c.pid) for c in process.children())
    except psutil.NoSuchProcess:
        return 0


def resident_bytes(pid):
    return psutil.Process(pid).memory_info().rss


class Subscriber(asyncio.Protocol):
    """It only counts what it gets, so that thousands fit in this process."""

    messages = received_bytes = 0

    def __init__(self, url):
        self.protocol = ClientProtocol(parse_uri(url))
        self.subscribed = asyncio.get_running_loop().create_future()

    def connection_made(self, transport):
        self.transport = transport
        self.protocol.send_request(self.protocol.connect())
        transport.writelines(self.protocol.data_to_send())

    def data_received(self, data):
        if self.subscribed.done():
            Subscriber.messages += data.count(b'"prev"')
            Subscriber.received_bytes += len(data)
            if data.startswith(b"\x89\x00"):
                self.protocol.send_pong(b"")
        elif self.protocol.state.name == "CONNECTING":
            self.protocol.receive_data(data)
            self.protocol.send_text(json.dumps(SUBSCRIBE).encode())
        else:
            self.subscribed.set_result(None)
        if pieces := self.protocol.data_to_send():
            self.transport.writelines(pieces)


async def subscribe(node, count, stack):
    async def one():
        loop = asyncio.get_running_loop()
        transport, subscriber = await loop.create_connection(
            lambda: Subscriber(node.url), "127.0.0.1", node.port
        )
        stack.callback(transport.abort)
        await subscriber.subscribed

    for done in range(0, count, 200):
        await asyncio.gather(*(one() for _ in range(min(200, count - done))))


async def run(args, entry, processes):
    """Trades through `entry`. Returns rates a second: ops, messages, bytes, each process's CPU."""
    flow = AuditedFlow([entry.url], args.rate, OPS_PER_SUBMIT, watching=False)

    def totals():
        counts = {"ops": len(flow.acknowledged[0]) * OPS_PER_SUBMIT, "seconds": monotonic()}
        counts |= {"messages": Subscriber.messages, "bytes": Subscriber.received_bytes}
        return counts | {name: cpu_seconds(process.pid) for name, process in processes.items()}

    async with flow:
        await asyncio.sleep(WARM_SECONDS)
        before = totals()
        await asyncio.sleep(args.seconds)
        change = {name: value - before[name] for name, value in totals().items()}
    return {name: value / change["seconds"] for name, value in change.items()}


async def on_sqlite(args, directory):
    with NodeProcess(directory / "sqlite", genesis=small_genesis()) as node:
        async with Wire(node.url) as wire:
            print("compiled" if (await wire.call("info"))["compiled"] else "NOT COMPILED")
        return await run(args, node, {"leader": node.process})


async def on_postgres(args, server, directory, gateways, subscribers=0):
    """The orders go through the first gateway, if there is one. The subscribers are on the last."""
    url = server.new_database()
    with Cluster(directory / url.rpartition("/")[2], url) as cluster, ExitStack() as stack:
        leader, *others = await cluster.form(1, gateways)
        processes, memory = {"leader": leader.process, "database": server.process}, 0
        if others:
            processes["gateway"] = last = others[-1].process
            memory -= resident_bytes(last.pid)
            await subscribe(others[-1], subscribers, stack)
            memory += resident_bytes(last.pid)
        return await run(args, others[0] if others else leader, processes) | {"memory": memory}


def show(name, rates, sqlite):
    per_cpu = rates["ops"] / rates["leader"]
    cores = "".join(
        f"{100 * rates[process]:10.1f}" if process in rates else " " * 10
        for process in ("leader", "database", "gateway")
    )
    ratio = per_cpu * sqlite["leader"] / sqlite["ops"]
    print(f"{name:34}{rates['ops']:7.0f}{cores}{per_cpu:11.0f}{ratio:8.2f}", flush=True)
    return rates


async def measure(args, server, directory):
    sqlite, many = await on_sqlite(args, directory), args.subscribers
    print(f"{'':41}{'percent of a core':>30}{'leader, ops per':>19}")
    print(f"{'':34}{'ops/s':>7}{'leader':>10}{'database':>10}{'gateway':>10} CPU-second   ratio")
    show("SQLite", sqlite, sqlite)

    async def step(name, *setup):
        return show(name, await on_postgres(args, server, directory, *setup), sqlite)

    await step("PostgreSQL", 0)
    two = await step("2 gateways", 2)
    six = await step("6 gateways", 6)
    busy = await step(f"2 gateways, {many} subscribers", 2, many)
    added = {name: (six[name] - two[name]) * 100 / 4 for name in ("leader", "database")}
    print(
        f"\na gateway: {100 * two['gateway']:.1f}% of a core to follow; it adds "
        f"{added['database']:.2f}% to the database and {added['leader']:.2f}% to the leader"
    )
    each = (busy["gateway"] - two["gateway"]) / busy["messages"]
    print(
        f"a subscriber: {busy['messages'] / many:.1f} messages a second, each of "
        f"{busy['bytes'] / busy['messages']:.0f} bytes and "
        f"{each * 1e6:.1f} µs of the gateway's CPU; "
        f"{busy['memory'] / many / 1024:.1f} KiB of its memory"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--rate", type=int, default=5_000, help="operations a second")
    parser.add_argument("--subscribers", type=int, default=2_000)
    parser.add_argument("--seconds", type=float, default=20, help="for each of the five setups")
    args = parser.parse_args()
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, soft + args.subscribers), hard))
    with Postgres() as server, tempfile.TemporaryDirectory() as directory:
        asyncio.run(measure(args, server, Path(directory)))


if __name__ == "__main__":
    main()
