"""Who may connect. Both ports ask here, so each limit counts them together."""

import asyncio
import hmac
import secrets
from ipaddress import ip_address
from typing import Final

from fairfill.chain.chain import Chain
from fairfill.server.allowances import Allowance, Allowances
from fairfill.server.context import Settings
from fairfill.server.limits import Limits
from fairfill.wire.errors import RpcError

HANDSHAKE_SECONDS: Final = 10
TURNED_AWAY_SECONDS: Final = 5
# Sockets that stay open only to be told 429. Past this many, the next are just dropped.
TURNED_AWAY_MAX: Final = 100
FORGET_SECONDS: Final = 5


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def origin_is_allowed(settings: Settings, origin: str, host: str) -> bool:
    origin = origin.lower()
    if origin in settings.origins:
        return True
    # A private node trusts only loopback names: any site can point its own name at 127.0.0.1.
    name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
    same = origin in (f"http://{host.lower()}", f"https://{host.lower()}")
    return same and (settings.public or is_loopback(name))


class Admission:
    """It lasts as long as the process, so loading the chain again resets no allowance."""

    def __init__(self, limits: Limits) -> None:
        self.allowances: Final = Allowances(limits)
        # A connection to `/ws?pass=` with this is the node's own, and meets no rate limit.
        self.secret: Final = secrets.token_hex(16)
        self.connections = 0
        self._turned_away: dict[asyncio.Transport, asyncio.TimerHandle] = {}

    def admit(self, transport: asyncio.Transport) -> "Seat":
        """Raises `RpcError` for the port to answer with, and drops that socket soon after."""
        peer = transport.get_extra_info("peername")
        try:
            allowance = self.allowances.of(peer[0] if peer else "")
            allowance.check_room("connections_max", self.connections, "connections")
            allowance.check_room("address_connections_max", allowance.connections, "connections")
            allowance.new_connections.take()
        except RpcError:
            seconds = TURNED_AWAY_SECONDS if len(self._turned_away) < TURNED_AWAY_MAX else 0
            loop = asyncio.get_running_loop()
            self._turned_away[transport] = loop.call_later(seconds, self.drop, transport)
            raise
        return Seat(self, allowance)

    def drop(self, transport: asyncio.Transport) -> None:
        """Ends a socket that was turned away."""
        if (timer := self._turned_away.pop(transport, None)) is not None:
            timer.cancel()
            transport.abort()

    def is_own(self, path: str) -> bool:
        own = f"/ws?pass={self.secret}".encode()
        return hmac.compare_digest(path.encode(errors="replace"), own)

    async def forget_idle_addresses(self, chain: Chain) -> None:
        while True:
            await asyncio.sleep(FORGET_SECONDS)
            self.allowances.forget_idle(chain)


class Seat:
    """One admitted connection, counted against the node and its address until `release`."""

    __slots__ = ("_admission", "allowance", "unsent_bytes")

    def __init__(self, admission: Admission, allowance: Allowance) -> None:
        self._admission = admission
        self.allowance = allowance
        self.unsent_bytes = 0
        admission.connections += 1
        allowance.connections += 1

    def lift_rate_limits(self) -> None:
        self.count_unsent(0)
        self.allowance.connections -= 1
        self.allowance = self._admission.allowances.unlimited
        self.allowance.connections += 1

    def count_unsent(self, unsent_bytes: int) -> None:
        self.allowance.unsent_bytes += unsent_bytes - self.unsent_bytes
        self.unsent_bytes = unsent_bytes

    def release(self) -> None:
        self.count_unsent(0)
        self.allowance.connections -= 1
        self._admission.connections -= 1
