"""The Binance spot dialect, on a port of its own: a translation onto the native calls."""

import asyncio
import logging
import socket

from fairfill.binance.site import Site
from fairfill.rpc.connection import HANDSHAKE_SECONDS
from fairfill.runtime.node import BACKLOG, Node

log = logging.getLogger("fairfill")


async def serve_binance(node: Node, listener: socket.socket) -> None:
    site = Site(node)
    node.context.binance_port = port = listener.getsockname()[1]
    server = await asyncio.get_running_loop().create_server(
        site,
        sock=listener,
        backlog=BACKLOG,
        ssl=node.tls,
        ssl_handshake_timeout=HANDSHAKE_SECONDS if node.tls else None,
    )

    async def stop() -> None:
        server.close()
        await site.stop()

    node.on_stop.append(stop)
    node.metrics.connections.set_function(lambda: len(node.connections.open) + len(site.open))
    log.info("the Binance dialect is at %s", node.address("http", port))
