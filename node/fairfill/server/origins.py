"""Which pages may use the node from a browser."""

import logging
from typing import Final, NamedTuple
from urllib.parse import urlsplit

from fairfill.engine.numbers import shown
from fairfill.server.admission import Seat, is_loopback
from fairfill.server.allowances import Bucket
from fairfill.server.context import Settings
from fairfill.server.proxies import HeaderValues, listed

DEFAULT_PORTS: Final = {"http": 80, "https": 443}
LOGGED_PER_MINUTE: Final = 6

log = logging.getLogger("fairfill")


class Authority(NamedTuple):
    name: str
    port: int | None


def _authority(text: str) -> Authority:
    try:
        parts = urlsplit(f"//{text}")
        if parts.netloc == text and "@" not in text:
            return Authority(parts.hostname or "", parts.port)
    except ValueError:
        pass
    return Authority("", None)


class Origins:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._log_lines = Bucket("", LOGGED_PER_MINUTE, LOGGED_PER_MINUTE / 60, LOGGED_PER_MINUTE)

    def refusal(self, headers: HeaderValues, seat: Seat) -> str | None:
        """Why the request's origin is refused, if it is. A browser hides that, so it is logged."""
        if not (origins := headers("Origin")):
            return None
        forwarded = listed(headers, "X-Forwarded-Host") if seat.is_proxy else []
        host = forwarded[0] if forwarded else "".join(headers("Host"))
        is_proxied = seat.is_proxy or bool(headers("X-Forwarded-For") or headers("X-Real-IP"))
        for origin in origins:
            if not self._allows(origin.lower(), _authority(host), is_proxied):
                why = (
                    f"the origin {shown(origin)} is not allowed for the host {shown(host)}. "
                    f"To let that page in, start the node with --origin {shown(origin)}. "
                    "Behind a reverse proxy, have it pass on the browser's Host header, and give "
                    f"--trusted-proxy {seat.peer}"
                )
                if self._log_lines.available() >= 1:
                    self._log_lines.charge()
                    log.warning("refused a browser: %s", why)
                return why
        return None

    def _allows(self, origin: str, host: Authority, is_proxied: bool) -> bool:
        settings = self._settings
        if origin in settings.origins:
            return True
        scheme, _, rest = origin.partition("://")
        page, default = _authority(rest), DEFAULT_PORTS.get(scheme)
        if default is None or not page.name or page.name != host.name:
            return False
        # nginx's usual `Host $host` leaves the port out.
        is_port_lost = host.port is None and (is_proxied or settings.public)
        is_same_port = (page.port or default) == (host.port or default)
        # A private node trusts only loopback names: any site can point its own name at 127.0.0.1.
        return (is_same_port or is_port_lost) and (settings.public or is_loopback(host.name))
