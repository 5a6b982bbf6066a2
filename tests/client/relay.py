"""A websocket relay in front of a real node, which a test tells to lose or change messages."""

import asyncio
import json
from contextlib import suppress

from websockets.asyncio.client import connect
from websockets.asyncio.server import serve
from websockets.exceptions import ConnectionClosed


def refusal(request, reason):
    error = {"code": -32000, "message": reason.replace("_", " "), "data": {"reason": reason}}
    return {"jsonrpc": "2.0", "id": request["id"], "error": error}


class Relay:
    def __init__(self, target, ssl=None):
        self.target = target
        self.requests = []
        # Given a request, returns a reply to send in the node's place, or None to pass it on.
        self.intercept = lambda request: None
        # Given what the node sent and the request that it answers, returns what to send, if any.
        self.alter = lambda message, request: message
        self.accepting = True
        self._ssl = ssl
        self._clients = set()

    async def __aenter__(self):
        self._server = await serve(
            self._relay, "127.0.0.1", 0, ssl=self._ssl, process_request=self._admit, max_size=None
        )
        port = self._server.sockets[0].getsockname()[1]
        self.url = f"{'wss' if self._ssl else 'ws'}://127.0.0.1:{port}/ws"
        return self

    async def __aexit__(self, *_):
        self.go_down()
        self._server.close()
        await self._server.wait_closed()

    def cut(self):
        for client in self._clients:
            client.transport.abort()

    def go_down(self):
        self.accepting = False
        self.cut()

    def sent(self, method):
        return [request["params"] for request in self.requests if request["method"] == method]

    def _admit(self, connection, request):
        return None if self.accepting else connection.respond(503, "down\n")

    async def _relay(self, client):
        asked = {}
        self._clients.add(client)

        async def downstream(node):
            with suppress(ConnectionClosed):
                async for frame in node:
                    message = json.loads(frame)
                    if message := self.alter(message, asked.get(message.get("id"))):
                        await client.send(json.dumps(message))
            client.transport.abort()

        with suppress(ConnectionClosed, OSError):
            async with connect(self.target, proxy=None, max_size=None, max_queue=None) as node:
                pump = asyncio.create_task(downstream(node))
                try:
                    async for frame in client:
                        request = json.loads(frame)
                        asked[request["id"]] = request
                        self.requests.append(request)
                        if reply := self.intercept(request):
                            await client.send(json.dumps(reply))
                        else:
                            await node.send(frame)
                finally:
                    pump.cancel()
        self._clients.discard(client)
