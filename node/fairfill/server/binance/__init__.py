"""The Binance spot dialect, on a port of its own."""

import socket

from fairfill.server.node import Node


async def serve_binance(node: Node, listener: socket.socket) -> None:
    node.context.binance_port = listener.getsockname()[1]
