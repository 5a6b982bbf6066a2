"""Real node processes on one database, and a relay that breaks their connections to it."""

import asyncio
import json
import re
import signal
import struct
from contextlib import suppress
from urllib.error import HTTPError
from urllib.request import ProxyHandler, build_opener

from fairfill.store.postgres import COMMIT
from tests.support.node import NodeProcess, eventually, fairfill, small_genesis

_open = build_opener(ProxyHandler({})).open


def _get_health(node):
    try:
        response = _open(f"{node.http}/health", timeout=30)
    except HTTPError as error:
        response = error
    with response:
        health = json.load(response)
    assert response.status == (200 if health["status"] == "ok" else 503)
    return health


async def health(node):
    return await asyncio.to_thread(_get_health, node)


async def until_health(node, **wanted):
    async def matches():
        return wanted.items() <= (await health(node)).items()

    await eventually(matches, f"{wanted} from {node.directory.name}")


class Cluster:
    """`with Cluster(directory, url, *flags) as cluster`. The flags are for every node."""

    def __init__(self, directory, url, *flags):
        self.directory, self.url, self.flags = directory, url, flags
        self.nodes, self.candidates, self.gateways = [], [], []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for node in self.nodes:
            node.kill()

    def add(self, *flags, url=None, genesis=None):
        """A node that is not started yet."""
        is_gateway = "--gateway" in flags
        name = f"{'gateway' if is_gateway else 'node'}{len(self.nodes)}"
        node = NodeProcess(
            self.directory / name,
            *("--database", url or self.url, *self.flags, *flags),
            genesis=None if is_gateway else genesis or small_genesis(),
        )
        self.nodes.append(node)
        (self.gateways if is_gateway else self.candidates).append(node)
        return node

    async def start(self, *nodes):
        """All at once."""
        await asyncio.gather(*(asyncio.to_thread(node.start) for node in nodes))
        return nodes

    async def form(self, candidates, gateways):
        nodes = [self.add() for _ in range(candidates)]
        nodes += [self.add("--gateway") for _ in range(gateways)]
        await self.start(*nodes)
        await self.until_healthy()
        return nodes

    async def until_healthy(self):
        for node in self.nodes:
            if node.process.poll() is None:
                await until_health(node, status="ok")

    async def leader(self, among=None):
        async def find():
            for node in among or self.candidates:
                found = await health(node) if node.process.poll() is None else {}
                if (found.get("role"), found.get("status")) == ("leader", "ok"):
                    return node
            return None

        return await eventually(find, "a leader")

    async def verify(self):
        """Returns what `fairfill verify` printed."""
        done = await asyncio.to_thread(fairfill, "verify", "--database", self.url)
        assert done.returncode == 0, done.stderr
        return done.stdout


def freeze(node):
    node.process.send_signal(signal.SIGSTOP)


def thaw(node):
    node.process.send_signal(signal.SIGCONT)


class Relay:
    """`async with Relay(port) as relay` passes connections to `relay.port` on to `port`."""

    # In a Bind message: the last format code, then a count of values that only a commit has.
    COMMIT_VALUES = struct.pack("!2H", 1, len(set(re.findall(r"\$\d+", COMMIT))))

    def __init__(self, port):
        self.target = port
        self.flowing = asyncio.Event()
        self.flowing.set()
        self.refusing = False
        self.seen = bytearray()
        self.recording = False
        self._cut = None
        self._writers = set()

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.sever()
        self.flowing.set()
        await asyncio.sleep(0.01)

    def sever(self):
        """Cuts every connection, and refuses new ones until `refusing` is cleared."""
        self.refusing = True
        for writer in self._writers:
            writer.transport.abort()

    async def cut_a_commit(self, stored, then_sever=False):
        """Cuts the next commit halfway, or if `stored`, between the server's work and its reply."""
        self._cut = (stored, then_sever, done := asyncio.Event())
        await asyncio.wait_for(done.wait(), 60)

    async def _serve(self, reader, writer):
        writers = [writer]
        try:
            with suppress(OSError):
                if not self.refusing:
                    far_reader, far_writer = await asyncio.open_connection("127.0.0.1", self.target)
                    writers.append(far_writer)
                    self._writers.update(writers)
                    await self._carry(reader, writer, far_reader, far_writer)
        finally:
            self._writers.difference_update(writers)
            for each in writers:
                each.close()

    async def _carry(self, reader, writer, far_reader, far_writer):
        cut = None

        async def requests():
            nonlocal cut
            while data := await self._read(reader):
                if self._cut and data[:1] == b"B" and self.COMMIT_VALUES in data[:80]:
                    cut, self._cut = self._cut, None
                    if not cut[0]:
                        far_writer.write(data[: len(data) // 2])
                        return
                far_writer.write(data)

        async def replies():
            while (data := await self._read(far_reader)) and cut is None:
                writer.write(data)

        tasks = [asyncio.create_task(requests()), asyncio.create_task(replies())]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
        if cut is not None:
            if cut[1]:
                self.sever()
            cut[2].set()

    async def _read(self, reader):
        try:
            data = await reader.read(2**20)
        except OSError:
            return b""
        await self.flowing.wait()
        if self.recording:
            self.seen += data
        return data
