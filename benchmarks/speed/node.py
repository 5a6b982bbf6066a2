"""The whole node, over real websockets: durable, acknowledged, with history on."""

import asyncio
import gc
from collections import deque
from collections.abc import Iterator
from time import perf_counter
from typing import Any

import orjson
import uvloop
from websockets.asyncio.client import ClientConnection

from benchmarks.speed import driving, flows
from benchmarks.speed.driving import MARKET, Server, Traffic, call
from benchmarks.speed.measuring import Plan, Row, alternate, speed_row

OPS_PER_SECOND = 25_000
EVERY_CHANNEL = ("book", "trades", "orders", "candles", "ticker")


async def _ops_per_cpu_second(
    started: Any, traffic: Traffic, in_flight: int, channels: tuple[str, ...] = ("book", "trades")
) -> float:
    async with started as server, driving.subscriber(server, *channels):
        sockets = await traffic.log_in(server)
        before = server.cpu_seconds()
        lanes = zip(sockets, traffic.frames, strict=True)
        await asyncio.gather(*(driving.pipeline(*lane, in_flight) for lane in lanes))
        return float(traffic.ops / (server.cpu_seconds() - before))


def _beside_bare(plan: Plan, traffic: Traffic, in_flight: int) -> list[float]:
    def rate(started: Any) -> float:
        return uvloop.run(_ops_per_cpu_second(started, traffic, in_flight))

    return alternate(
        plan,
        lambda: rate(driving.node(plan.scratch, traffic.genesis)),
        lambda: rate(driving.bare_server()),
    )


def batched(plan: Plan) -> Iterator[Row]:
    traffic = Traffic(flows.plain_flow(plan.scratch, plan.sized(1_000_000), 1_000), 100)
    rates = _beside_bare(plan, traffic, in_flight=3)
    yield speed_row("Node, 100 operations a submit / a bare server", 0.1, *rates)


def single(plan: Plan) -> Iterator[Row]:
    traffic = Traffic(flows.plain_flow(plan.scratch, plan.sized(100_000), 1_000), 1)
    rates = _beside_bare(plan, traffic, in_flight=100)
    yield speed_row("Node, one operation a submit / a bare server", 0.6, *rates)


def channels(plan: Plan) -> Iterator[Row]:
    traffic = Traffic(flows.plain_flow(plan.scratch, plan.sized(300_000), 1_000), 100)

    def rate(subscribed: tuple[str, ...]) -> float:
        started = driving.node(plan.scratch, traffic.genesis)
        return uvloop.run(_ops_per_cpu_second(started, traffic, 3, subscribed))

    rates = alternate(plan, lambda: rate(()), lambda: rate(EVERY_CHANNEL))
    yield speed_row("Node, no subscriber / every market channel on", 1, *rates)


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
    blocks, message = max(20, round(200 * plan.scale)), ""

    async def rate(started: Any, bare: bool) -> float:
        nonlocal message
        async with started as server:
            delivered, message = await _deliveries(server, blocks, message if bare else None)
        return delivered

    rates = alternate(
        plan,
        lambda: uvloop.run(rate(driving.node(plan.scratch, genesis, "--manual-blocks"), False)),
        lambda: uvloop.run(rate(driving.bare_server(), True)),
    )
    yield speed_row("Book to 1,000 subscribers / bare broadcast", 0.85, *rates, what="messages")


async def _open_loop(socket: ClientConnection, frames: list[bytes]) -> list[float]:
    """Sends on schedule. Returns each latency, from the planned time, in milliseconds."""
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
        latencies.append((perf_counter() - planned.popleft()) * 1000)
    await sending
    return sorted(latencies)


def latency(plan: Plan) -> Iterator[Row]:
    traffic = Traffic(flows.plain_flow(plan.scratch, plan.sized(100_000), 1_000), 100, 1)

    async def p99(block_ms: int) -> float:
        started = driving.node(plan.scratch, traffic.genesis, "--block-ms", block_ms)
        async with started as server, driving.subscriber(server, "book", "trades"):
            (socket,) = await traffic.log_in(server)
            latencies = await _open_loop(socket, traffic.frames[0])
        return latencies[len(latencies) * 99 // 100]

    intervals = (100, 10)
    results = alternate(plan, *(lambda ms=ms: uvloop.run(p99(ms)) for ms in intervals))
    for block_ms, result in zip(intervals, results, strict=True):
        measure = f"p99 acknowledgement at 25,000 ops/s, {block_ms} ms blocks"
        yield Row(measure, result, " ms", block_ms + 50, True, "open loop, 100 a submit")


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
    async with driving.node(plan.scratch, traffic.genesis, *flags) as server:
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
    size, pause = map(max, zip(*runs, strict=True))
    worst = f"the worst of {len(runs)} runs"
    yield Row("Memory per order, 1,000,000 resting", size, " B", 400, True, worst)
    yield Row("Longest pause, with a snapshot of them", pause, " ms", 50, True, worst)


def idle(plan: Plan) -> Iterator[Row]:
    genesis = Traffic(flows.plain_flow(plan.scratch, 1_000, 1_000), 100).genesis
    count = plan.sized(10_000)

    async def kilobytes_each() -> float:
        async with driving.node(plan.scratch, genesis) as server:
            before = server.resident_bytes()
            for _ in range(count):
                await call(await server.connect(), "login", **login)
            return (server.resident_bytes() - before) / count / 1000

    login = {"account": "trader0", "key": driving.key_of("trader0")}
    each = uvloop.run(kilobytes_each())
    yield Row("Memory per idle connection, of 10,000", each, " KB", 25, True, "each logged in")
