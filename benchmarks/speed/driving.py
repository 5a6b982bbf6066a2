"""Starts a server, and drives it with the submits of a flow."""

import asyncio
import subprocess
import tempfile
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager, contextmanager
from pathlib import Path
from typing import Any

import orjson
import psutil
from websockets.asyncio.client import ClientConnection, connect

from benchmarks.speed.baseline import TODAY, Build
from benchmarks.speed.measuring import ROOT
from tests.support.node import key_of

CONNECTIONS = 50
MARKET = "BASE/QUOTE"


def request(method: str, **params: object) -> bytes:
    return orjson.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params})


async def call(socket: ClientConnection, method: str, **params: object) -> Any:
    await socket.send(request(method, **params), text=True)
    return orjson.loads(await socket.recv(decode=False))["result"]


class Server:
    def __init__(self, process: subprocess.Popen[str]) -> None:
        assert process.stdout is not None
        self.url = process.stdout.readline().split()[-1]
        self.process = psutil.Process(process.pid)
        self.sockets: list[ClientConnection] = []

    def cpu_seconds(self) -> float:
        """Every thread's, in user and kernel mode, and that of finished snapshot processes."""
        return float(sum(self.process.cpu_times()[:4]))

    def resident_bytes(self) -> int:
        return int(self.process.memory_info().rss)

    async def connect(self) -> ClientConnection:
        plain: Any = {"compression": None, "max_size": None, "max_queue": None, "proxy": None}
        self.sockets.append(socket := await connect(self.url, ping_interval=None, **plain))
        return socket


@asynccontextmanager
async def _running(build: Build, *arguments: object) -> AsyncIterator[Server]:
    quietly: Any = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen(build.command(*arguments), env=build.environment, **quietly) as process:
        try:
            yield (server := Server(process))
        finally:
            process.kill()
    for socket in server.sockets:
        socket.transport.abort()


def bare_server() -> Any:
    return _running(TODAY, ROOT / "benchmarks/speed/bare_server.py")


@contextmanager
def home(scratch: Path, genesis: dict[str, Any]) -> Iterator[Path]:
    accounts = [account | {"key": key_of(account["name"])} for account in genesis["accounts"]]
    with tempfile.TemporaryDirectory(dir=scratch) as folder:
        timeless = genesis | {"accounts": accounts, "time": None}
        Path(folder, "genesis.json").write_bytes(orjson.dumps(timeless))
        yield Path(folder)


def serving(build: Build, folder: Path, *flags: object) -> Any:
    place = ["--genesis", folder / "genesis.json", "--data", folder / "data", "--port", 0]
    return _running(build, "-m", "fairfill", "serve", *place, *flags)


@asynccontextmanager
async def node(
    build: Build, scratch: Path, genesis: dict[str, Any], *flags: object
) -> AsyncIterator[Server]:
    with home(scratch, genesis) as folder:
        async with serving(build, folder, *flags) as server:
            yield server


class Traffic:
    """A flow's operations as submits with idempotency keys. An account keeps to one connection."""

    def __init__(self, flow: Path, ops_per_submit: int, connections: int = CONNECTIONS) -> None:
        self.frames: list[list[bytes]] = [[] for _ in range(connections)]
        self.ops = 0
        batches: list[list[object]] = [[] for _ in range(connections)]
        with flow.open("rb") as file:
            self.genesis = orjson.loads(file.readline())["genesis"]
            names = [account["name"] for account in self.genesis["accounts"]]
            self.lane_of = {name: index % connections for index, name in enumerate(names)}
            for op in (op for line in file for op in orjson.loads(line)["ops"]):
                batch = batches[lane := self.lane_of[op["account"]]]
                batch.append(op)
                if len(batch) == ops_per_submit:
                    key = f"{self.ops:032x}"
                    self.frames[lane].append(request("submit", ops=batch, idempotency_key=key))
                    self.ops += ops_per_submit
                    batch.clear()

    async def log_in(self, server: Server, following: bool = False) -> list[ClientConnection]:
        """With `following`, each account also subscribes to its own stream."""
        sockets = [await server.connect() for _ in self.frames]
        for name, lane in self.lane_of.items():
            await call(sockets[lane], "login", account=name, key=key_of(name))
            if following:
                await call(sockets[lane], "subscribe", channel="account", account=name)
        return sockets


async def acknowledged(socket: ClientConnection) -> None:
    """Skips the messages of streams."""
    while b'"method"' in (reply := await socket.recv(decode=False))[:40]:
        pass
    assert b'"result"' in reply[:40], reply


async def pipeline(socket: ClientConnection, frames: list[bytes], in_flight: int) -> None:
    for index, frame in enumerate(frames):
        if index >= in_flight:
            await acknowledged(socket)
        await socket.send(frame, text=True)
    for _ in frames[:in_flight]:
        await acknowledged(socket)


@asynccontextmanager
async def subscriber(server: Server, *channels: str) -> AsyncIterator[None]:
    async def discard() -> None:
        while True:
            await socket.recv(decode=False)

    socket = await server.connect()
    for channel in channels:
        await socket.send(request("subscribe", channel=channel, market=MARKET), text=True)
    reading = asyncio.create_task(discard())
    yield
    assert not reading.done(), "the subscriber was dropped"
    reading.cancel()
