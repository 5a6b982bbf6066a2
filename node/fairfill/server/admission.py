"""Who may connect. Both ports ask here, so each limit counts them together."""

import asyncio
from collections import Counter
from collections.abc import Sequence
from ipaddress import ip_address
from typing import Final

from fairfill.chain.chain import Chain
from fairfill.server.allowances import Allowance, Allowances
from fairfill.server.limits import Limits
from fairfill.server.proxies import HeaderValues, Network, client_address, is_among
from fairfill.wire.errors import RpcError

HANDSHAKE_SECONDS: Final = 10
REFUSAL_SECONDS: Final = 5
# Sockets that stay open only to be told 429. Past this many, the next are just dropped.
REFUSED_SOCKETS_MAX: Final = 100
FORGET_SECONDS: Final = 5


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Admission:
    """It lasts as long as the process, so loading the chain again resets no allowance."""

    def __init__(self, limits: Limits, trusted_proxies: Sequence[Network] = ()) -> None:
        self.allowances: Final = Allowances(limits)
        # For sockets that have yet to ask for more than the page's files.
        self.page_allowances: Final = Allowances(limits.for_pages())
        self.trusted_proxies: Final = trusted_proxies
        self.connections = 0
        # How many connections each limit has refused.
        self.limits_met: Final[Counter[str]] = Counter()
        self._refused: list[asyncio.Transport] = []

    def admit(self, transport: asyncio.Transport) -> "Seat":
        """Raises `RpcError` for the port to answer with, and drops that socket soon after."""
        peer = (transport.get_extra_info("peername") or ("",))[0]
        is_proxy = bool(self.trusted_proxies) and is_among(peer, self.trusted_proxies)
        try:
            allowance = self.page_allowances.of(peer)
            allowance.check_room("connections_max", self.connections, "connections")
            if is_proxy:
                allowance = self.allowances.of_proxies
            allowance.take_connection()
        except RpcError as error:
            self.limits_met[error.limit or error.reason] += 1
            self._refused = [each for each in self._refused if not each.is_closing()]
            if len(self._refused) < REFUSED_SOCKETS_MAX:
                self._refused.append(transport)
                asyncio.get_running_loop().call_later(REFUSAL_SECONDS, transport.abort)
            else:
                transport.abort()
            raise
        return Seat(self, allowance, peer, is_proxy)

    async def forget_idle_addresses(self, chain: Chain) -> None:
        while True:
            await asyncio.sleep(FORGET_SECONDS)
            self.allowances.forget_idle(chain)
            self.page_allowances.forget_idle(chain)


class Seat:
    """One admitted connection, counted against the node and its address until `release`."""

    __slots__ = ("_admission", "allowance", "is_proxy", "peer", "unsent_bytes")

    def __init__(
        self, admission: Admission, allowance: Allowance, peer: str = "", is_proxy: bool = False
    ) -> None:
        self._admission = admission
        self.allowance = allowance
        self.peer = peer
        self.is_proxy = is_proxy
        self.unsent_bytes = 0
        admission.connections += 1
        allowance.connections += 1

    def claim(self, headers: HeaderValues, is_page: bool = False) -> None:
        """Counts the connection against whoever sent this request, or raises `RpcError`."""
        admission, address = self._admission, self.peer
        if self.is_proxy:
            address = client_address(address, headers, admission.trusted_proxies)
        allowance = (admission.page_allowances if is_page else admission.allowances).of(address)
        if allowance is not self.allowance:
            try:
                allowance.take_connection()
            except RpcError as error:
                admission.limits_met[error.limit or error.reason] += 1
                raise
            self._move_to(allowance)

    def _move_to(self, allowance: Allowance) -> None:
        self.count_unsent(0)
        self.allowance.connections -= 1
        self.allowance = allowance
        allowance.connections += 1

    def count_unsent(self, unsent_bytes: int) -> None:
        self.allowance.unsent_bytes += unsent_bytes - self.unsent_bytes
        self.unsent_bytes = unsent_bytes

    def release(self) -> None:
        self.count_unsent(0)
        self.allowance.connections -= 1
        self._admission.connections -= 1
