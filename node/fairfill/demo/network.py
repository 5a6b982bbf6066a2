"""This machine's addresses, for a presenter to give to a room."""

import socket
import sys
from contextlib import suppress
from typing import Final

# SIOCGIFADDR. Linux and macOS both take an interface's name, and put the address at one offset.
GET_ADDRESS: Final = 0x8915 if sys.platform == "linux" else 0xC0206921
REQUEST_BYTES: Final = 256
ADDRESS: Final = slice(20, 24)


def network_hosts() -> list[str]:
    """Each interface's IPv4 address but loopback, or else the host's name. Nothing is sent."""
    found = []
    with suppress(ImportError, OSError), socket.socket(type=socket.SOCK_DGRAM) as handle:
        from fcntl import ioctl

        for _, name in socket.if_nameindex():
            # An interface may have no such address.
            with suppress(OSError):
                answer = ioctl(handle, GET_ADDRESS, name.encode().ljust(REQUEST_BYTES, b"\0"))
                found.append(socket.inet_ntoa(answer[ADDRESS]))
    return [host for host in found if not host.startswith("127.")] or [socket.gethostname()]
