"""The peer of the node: a `websockets` server on uvloop that only parses and replies."""

import asyncio

import orjson
import uvloop
from websockets.asyncio.server import ServerConnection, broadcast, serve

subscribers: set[ServerConnection] = set()


async def handle(socket: ServerConnection) -> None:
    while True:
        request = orjson.loads(await socket.recv(decode=False))
        if request["method"] == "subscribe":
            subscribers.add(socket)
        elif request["method"] == "broadcast":
            broadcast(subscribers, request["params"]["message"].encode(), text=True)
        reply = {"jsonrpc": "2.0", "id": request["id"], "result": {"ok": True}}
        await socket.send(orjson.dumps(reply), text=True)


async def main() -> None:
    async with serve(handle, "127.0.0.1", 0, compression=None, backlog=4096) as server:
        port = next(iter(server.sockets)).getsockname()[1]
        print(f"listening on ws://127.0.0.1:{port}/ws", flush=True)
        await asyncio.Future()


if __name__ == "__main__":
    uvloop.run(main())
