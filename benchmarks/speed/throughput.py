"""Operations that a whole node acknowledges in a second of its CPU: durable, with history on."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator, Sequence
from functools import partial
from time import time
from urllib.parse import urlencode

import aiohttp
import uvloop

from benchmarks.speed import driving, flows
from benchmarks.speed.baseline import TODAY, Build, both_builds, pure_builds
from benchmarks.speed.driving import MARKET, Server, Traffic, call
from benchmarks.speed.measuring import NOISE, Plan, Row, alternate, speed_row
from tests.support.node import key_of, signature

EVERY_CHANNEL = ("book", "trades", "orders", "candles", "ticker")
# One address sends it all. Every limit is still counted, and none is reached.
PUBLIC = (
    *("--public", "--ops-per-second", 10**8, "--work-ms-per-second", 10**5),
    *("--failed-logins-per-minute", 10**6),
)
DIALECT_SENDERS = 200

# Drives a node, and returns its operations per second of CPU.
Drive = Callable[[Server], Awaitable[float]]


def _traffic(plan: Plan, ops: int, ops_per_submit: int) -> Traffic:
    return Traffic(flows.plain_flow(plan.scratch, plan.sized(ops), 1_000), ops_per_submit)


async def _submit(
    traffic: Traffic,
    in_flight: int,
    server: Server,
    channels: Sequence[str] = ("book", "trades"),
    following: bool = False,
) -> float:
    sockets = await traffic.log_in(server, following)
    async with driving.subscriber(server, *channels):
        before = server.cpu_seconds()
        lanes = zip(sockets, traffic.frames, strict=True)
        await asyncio.gather(*(driving.pipeline(*lane, in_flight) for lane in lanes))
        return traffic.ops / (server.cpu_seconds() - before)


def _rate(plan: Plan, build: Build, traffic: Traffic, drive: Drive, *flags: object) -> float:
    async def run() -> float:
        async with driving.node(build, plan.scratch, traffic.genesis, *flags) as server:
            return await drive(server)

    return uvloop.run(run())


def _beside_release(
    plan: Plan, traffic: Traffic, drive: Drive, *flags: object, builds: Sequence[Build] = ()
) -> list[list[float]]:
    builds = builds or both_builds(plan)
    return alternate(plan, *(partial(_rate, plan, each, traffic, drive, *flags) for each in builds))


def batched(plan: Plan) -> Iterator[Row]:
    traffic = _traffic(plan, 600_000, 100)
    rates = _beside_release(plan, traffic, partial(_submit, traffic, 3))
    yield speed_row("Node, 100 operations a submit / the release", 1 - NOISE, *rates)


def single(plan: Plan) -> Iterator[Row]:
    traffic = _traffic(plan, 100_000, 1)
    rates = _beside_release(plan, traffic, partial(_submit, traffic, 100))
    yield speed_row("Node, one operation a submit / the release", 1 - NOISE, *rates)


def own_streams(plan: Plan) -> Iterator[Row]:
    traffic = _traffic(plan, 150_000, 100)
    rates = _beside_release(plan, traffic, partial(_submit, traffic, 3, following=True))
    yield speed_row("Node, each account follows its own stream / the release", 1 - NOISE, *rates)


def public(plan: Plan) -> Iterator[Row]:
    traffic = _traffic(plan, 150_000, 100)
    rates = _beside_release(plan, traffic, partial(_submit, traffic, 3), *PUBLIC)
    yield speed_row("Node with `--public` / the release", 1 - NOISE, *rates)


def pure_node(plan: Plan) -> Iterator[Row]:
    traffic = _traffic(plan, 100_000, 100)
    rates = _beside_release(plan, traffic, partial(_submit, traffic, 3), builds=pure_builds(plan))
    yield speed_row("Pure node / the release", 1 - NOISE, *rates)


def channels(plan: Plan) -> Iterator[Row]:
    traffic = _traffic(plan, 200_000, 100)
    drives = (partial(_submit, traffic, 3, channels=chosen) for chosen in ((), EVERY_CHANNEL))
    rates = alternate(plan, *(partial(_rate, plan, TODAY, traffic, drive) for drive in drives))
    yield speed_row("Node, no subscriber / every market channel on", 1, *rates)


async def _order_by_rest(rounds: int, server: Server) -> float:
    """Each sender has one signed order in flight. Every second one crosses the book."""
    port = (await call(await server.connect(), "info"))["binance_port"]
    url = f"http://127.0.0.1:{port}/api/v3/order"

    async def send(session: aiohttp.ClientSession, number: int) -> None:
        key = key_of(f"trader{number}")
        for turn in range(rounds):
            order = {
                "symbol": MARKET.replace("/", ""),
                "type": "LIMIT",
                "timeInForce": "GTC",
                "side": ("BUY", "SELL")[(number + turn) % 2],
                "quantity": 1,
                "price": 10_000,
                "newClientOrderId": f"order-{turn}",
                "recvWindow": 60_000,
                "timestamp": round(time() * 1000),
            }
            query = urlencode(order)
            signed = f"{url}?{query}&signature={signature(key, query)}"
            async with session.post(signed, headers={"X-MBX-APIKEY": key}) as response:
                assert response.status == 200, await response.text()
                await response.read()

    async with aiohttp.ClientSession(connector=aiohttp.TCPConnector(limit=0)) as session:
        before = server.cpu_seconds()
        await asyncio.gather(*(send(session, number) for number in range(DIALECT_SENDERS)))
        return rounds * DIALECT_SENDERS / (server.cpu_seconds() - before)


def dialect(plan: Plan) -> Iterator[Row]:
    drive = partial(_order_by_rest, plan.sized(5_000) // DIALECT_SENDERS)
    rates = _beside_release(plan, _traffic(plan, 1_000, 100), drive, "--binance-port", 0)
    yield speed_row("Orders through the Binance dialect / the release", 1.5, *rates)
