"""The whole node, over real websockets: its streams, latency, memory, history and restart."""

import asyncio
import gc
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import orjson
import uvloop
from websockets.asyncio.client import ClientConnection

from benchmarks.speed import driving, flows
from benchmarks.speed.baseline import TODAY, Build, both_builds
from benchmarks.speed.driving import MARKET, Server, Traffic, call
from benchmarks.speed.measuring import NOISE, Plan, Row, alternate, cost_row, speed_row

OPS_PER_SECOND = 25_000
PAGES = 600


async def _deliveries(server: Server, blocks: int, message: str | None) -> tuple[float, str]:
    """A node's blocks each move 40 levels. A bare server is given one such message to repeat."""
    sender = await server.connect()
    await call(sender, "login", account="trader0", key=driving.key_of("trader0"))
    readers = [await server.connect() for _ in range(1_000)]
    for reader in readers:
        await call(reader, "subscribe", channel="book", market=MARKET)
    order = {"op": "place", "account": "trader0", "market": MARKET, "side": "sell", "amount": "1"}
    submit = driving.request("submit", ops=[order | {"price": str(10_000 + n)} for n in range(40)])
    before = server.cpu_seconds()
    for _ in range(blocks):
        if message is None:
            await driving.pipeline(sender, [submit, driving.request("advance")], 2)
        else:
            await call(sender, "broadcast", message=message)
        for reader in readers:
            last = await reader.recv(decode=False)
    assert len(orjson.loads(last)["params"]["asks"]) == 40
    return blocks * len(readers) / (server.cpu_seconds() - before), last.decode()


def fan_out(plan: Plan) -> Iterator[Row]:
    genesis = Traffic(flows.plain_flow(plan.scratch, 1_000, 1_000), 100).genesis
    blocks, message = max(20, round(50 * plan.scale)), ""

    async def rate(started: Any, bare: bool) -> float:
        nonlocal message
        async with started as server:
            delivered, message = await _deliveries(server, blocks, message if bare else None)
        return delivered

    def of_node(build: Build) -> float:
        started = driving.node(build, plan.scratch, genesis, "--manual-blocks")
        return uvloop.run(rate(started, False))

    today, released, bare = alternate(
        plan,
        *(partial(of_node, build) for build in both_builds(plan)),
        lambda: uvloop.run(rate(driving.bare_server(), True)),
    )
    measure = "Book to 1,000 subscribers"
    yield speed_row(f"{measure} / a bare broadcast", 0.85, today, bare, "messages")
    yield speed_row(f"{measure} / the release", 1 - NOISE, today, released, "messages")


async def _open_loop(socket: ClientConnection, frames: list[bytes]) -> list[float]:
    """Sends on schedule. Returns each latency, from the planned time."""
    planned: deque[float] = deque()

    async def send() -> None:
        start = perf_counter()
        for index, frame in enumerate(frames):
            planned.append(due := start + index * 100 / OPS_PER_SECOND)
            await asyncio.sleep(max(0, due - perf_counter()))
            await socket.send(frame, text=True)

    sending, latencies = asyncio.create_task(send()), []
    for _ in frames:
        await driving.acknowledged(socket)
        latencies.append(perf_counter() - planned.popleft())
    await sending
    return sorted(latencies)


def latency(plan: Plan) -> Iterator[Row]:
    traffic = Traffic(flows.plain_flow(plan.scratch, plan.sized(100_000), 1_000), 100, 1)

    async def p99(build: Build, block_ms: int) -> float:
        started = driving.node(build, plan.scratch, traffic.genesis, "--block-ms", block_ms)
        async with started as server, driving.subscriber(server, "book", "trades"):
            (socket,) = await traffic.log_in(server)
            latencies = await _open_loop(socket, traffic.frames[0])
        return latencies[len(latencies) * 99 // 100]

    for ms in (100, 10):
        runs = (lambda build=b, ms=ms: uvloop.run(p99(build, ms)) for b in both_builds(plan))
        measure = f"p99 acknowledgement, {ms} ms blocks / the release"
        yield cost_row(measure, 1 + NOISE, *alternate(plan, *runs), "ms")


async def _longest_pause(server: Server, busy: asyncio.Future[Any]) -> float:
    """The slowest answer to a ping, which the node's loop gives as soon as it has a turn."""
    probe, longest = await server.connect(), 0.0
    while not busy.done():
        started = perf_counter()
        await (await probe.ping())
        longest = max(longest, perf_counter() - started)
        await asyncio.sleep(0.001)
    return longest * 1000


async def _million(plan: Plan, resting: int, traffic: Traffic) -> tuple[float, float]:
    opening, trading = traffic.frames[0][: resting // 100], traffic.frames[0][resting // 100 :]
    # The first snapshot falls due a second or two into the trading.
    flags = "--snapshot-ops", resting + resting // 25
    async with driving.node(TODAY, plan.scratch, traffic.genesis, *flags) as server:
        (socket,) = await traffic.log_in(server)
        before = server.resident_bytes()
        await driving.pipeline(socket, opening, 100)
        grown = server.resident_bytes() - before
        busy = asyncio.ensure_future(_open_loop(socket, trading))
        pause = await _longest_pause(server, busy)
        assert sum(server.process.cpu_times()[2:4]) > 0, "no snapshot finished during the run"
    return grown / resting, pause


def million(plan: Plan) -> Iterator[Row]:
    resting = plan.sized(1_000_000)
    traffic = Traffic(flows.plain_flow(plan.scratch, plan.sized(750_000), resting), 100, 1)
    # A collection in this process would pass for a pause of the node.
    gc.disable()
    runs = [uvloop.run(_million(plan, resting, traffic)) for _ in range(min(3, plan.runs))]
    gc.enable()
    sizes, pauses = map(list, zip(*runs, strict=True))
    count = f"{len(runs)} runs"
    yield Row("Memory per order, 1,000,000 resting", sizes, " B", 400, True, count)
    yield Row("Longest pause, with a snapshot of them", pauses, " ms", 75, True, count)


def idle(plan: Plan) -> Iterator[Row]:
    genesis = Traffic(flows.plain_flow(plan.scratch, 1_000, 1_000), 100).genesis
    count = plan.sized(10_000)

    async def kilobytes_each() -> float:
        async with driving.node(TODAY, plan.scratch, genesis) as server:
            before = server.resident_bytes()
            for _ in range(count):
                await call(await server.connect(), "login", **login)
            return (server.resident_bytes() - before) / count / 1000

    login = {"account": "trader0", "key": driving.key_of("trader0")}
    each = uvloop.run(kilobytes_each())
    yield Row("Memory per idle connection, of 10,000", [each], " KB", 25, True, "each logged in")


async def _read_pages(server: Server) -> float:
    """The CPU time of a page of 100 fills, or of 100 orders."""
    socket, before = await server.connect(), server.cpu_seconds()
    for number in range(PAGES):
        method = ("get_fills", "get_orders")[number % 2]
        assert (await call(socket, method, account=f"trader{number}"))["items"]
    return (server.cpu_seconds() - before) / PAGES


def stored(plan: Plan) -> Iterator[Row]:
    """Each build writes a chain, and is killed before its first snapshot."""
    traffic = Traffic(flows.plain_flow(plan.scratch, plan.sized(300_000), 1_000), 100)

    async def fill(build: Build, folder: Path) -> None:
        async with driving.serving(build, folder) as server:
            lanes = zip(await traffic.log_in(server), traffic.frames, strict=True)
            await asyncio.gather(*(driving.pipeline(*lane, 3) for lane in lanes))

    async def restart(build: Build, folder: Path) -> tuple[float, float]:
        async with driving.serving(build, folder) as server:
            return server.cpu_seconds(), await _read_pages(server)

    with ExitStack() as stack:
        home = partial(driving.home, plan.scratch, traffic.genesis)
        chains = [(build, stack.enter_context(home())) for build in both_builds(plan)]
        for chain in chains:
            uvloop.run(fill(*chain))
        runs = alternate(plan, *(lambda c=chain: uvloop.run(restart(*c)) for chain in chains))
    starts, pages = zip(*(zip(*results, strict=True) for results in runs), strict=True)
    yield cost_row("A restart after `kill -9` / the release", 1 + NOISE, *starts, "s")
    yield cost_row("A page of history / the release", 1 + NOISE, *pages, "ms")
