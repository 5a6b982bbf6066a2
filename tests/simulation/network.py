"""Processes that share one virtual clock, and the TCP connections between them."""

import asyncio
from types import SimpleNamespace

from tests.simulation.loop import SteppedLoop


class Process(SteppedLoop):
    def __init__(self, clock, on_error):
        super().__init__(clock, on_error)
        # It runs nothing before then, and what it has just sent leaves then.
        self.paused_until = 0.0
        self.cpu_seconds = 0.0

    def time(self):
        return max(self.clock.seconds, self.paused_until)

    def work(self, seconds):
        self.paused_until = self.time() + seconds
        self.cpu_seconds += seconds


class Pipe:
    """One direction of a connection: calls that arrive late, but in order."""

    def __init__(self, sender, receiver, latency):
        self.sender, self.receiver, self.latency = sender, receiver, latency
        self.is_cut = False
        self._last = 0.0

    def send(self, callback, *arguments):
        if not self.is_cut:
            self._last = max(self._last, self.sender.time() + self.latency())
            self.receiver.call_at(self._last, callback, *arguments)


class End:
    """The writer of an asyncio stream, with the reader that goes with it."""

    def __init__(self, process, far_process, latency):
        self.process, self.transport = process, self
        self.reader = asyncio.StreamReader(loop=process)
        self.pipe = Pipe(process, far_process, latency)
        self.far, self.closed = None, False

    def write(self, data):
        if self.process.alive:
            self.pipe.send(self.far._receive, data)

    def _receive(self, data):
        if not self.closed:
            self.reader.feed_data(data)

    def is_closing(self):
        return self.closed

    def abort(self):
        if not self.closed:
            self.closed = True
            self.reader.feed_eof()
            self.pipe.send(self.far.abort)


class Network:
    """Stands in for asyncio's `start_server` and `open_connection`."""

    def __init__(self, latency):
        self.latency = latency
        self.servers, self.ends = {}, []

    async def start_server(self, serve, sock):
        self.servers[sock.port] = asyncio.get_running_loop(), serve
        return SimpleNamespace(close=lambda: self.servers.pop(sock.port))

    async def open_connection(self, host, port):
        await asyncio.sleep(self.latency())
        process, (server, serve) = asyncio.get_running_loop(), self.servers.get(port, (None, None))
        if server is None or not server.alive:
            raise ConnectionRefusedError
        near, far = End(process, server, self.latency), End(server, process, self.latency)
        near.far, far.far = far, near
        self.ends = [*self.open_ends(), near, far]
        server.call_soon(lambda: server.create_task(serve(far.reader, far)))
        return near.reader, near

    def open_ends(self):
        return [end for end in self.ends if not end.closed and end.process.alive]


def listener(port):
    """As much of a listening socket as a node uses."""
    socket = SimpleNamespace(port=port, getsockname=lambda: ("simulated", port))
    socket.dup = lambda: socket
    return socket
