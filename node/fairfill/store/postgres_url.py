"""Reads `--database` as libpq would. asyncpg knows only some of libpq's parameters."""

import os
import re
import socket
import ssl
from functools import cache
from typing import Final
from urllib.parse import parse_qsl, urlencode

from fairfill.store.records import StoreError

CONNECT_SECONDS: Final = 5
URL_FORM: Final = "postgresql://USER:PASSWORD@HOST:PORT/DATABASE, with symbols percent-encoded"
# Each one's names in `socket`, of which a system has one or none.
TCP_OPTIONS: Final = {
    "keepalives_idle": ("TCP_KEEPIDLE", "TCP_KEEPALIVE"),
    "keepalives_interval": ("TCP_KEEPINTVL",),
    "keepalives_count": ("TCP_KEEPCNT",),
    "tcp_user_timeout": ("TCP_USER_TIMEOUT",),
}
# These change nothing that a node relies on.
IGNORED: Final = (
    *("client_encoding", "fallback_application_name", "gssdelegation", "load_balance_hosts"),
    *("max_protocol_version", "min_protocol_version", "sslcompression", "sslkeylogfile", "sslsni"),
)
# Any value but those listed asks for a protection that asyncpg lacks.
UNSUPPORTED: Final = {
    "gssencmode": ("disable", "prefer"),
    "sslcertmode": ("allow",),
    "require_auth": (),
    "requirepeer": (),
    "sslcrldir": (),
}
FILES: Final = ("sslrootcert", "sslcert", "sslkey", "sslcrl")

_URL = re.compile(r"postgres(?:ql)?://([^@/?#]*@)?([^@/?#]*)(/[^@?#]*)?(?:\?([^#]*))?")
# These may hold an @. Anywhere else after the ?, it is the end of a password that had a ? in it.
_NAMING_PARAMETER = re.compile(r"(?<=[?&])(?:user|password|sslpassword)=[^&]*")


def unreadable_url() -> StoreError:
    """Says no more, since any part of it may be a piece of the password."""
    return StoreError(f"cannot read the --database URL; it takes {URL_FORM}")


class DatabaseUrl:
    def __init__(self, url: str) -> None:
        found = _URL.fullmatch(url)
        if found is None or "@" in _NAMING_PARAMETER.sub("", url).partition("?")[2]:
            raise StoreError(f"--database takes a URL: {URL_FORM}")
        user, hosts, path, query = found.groups("")
        # With no user, password or parameters.
        self.shown = f"postgresql://{hosts}{path}"
        try:
            given = dict(parse_qsl(query, strict_parsing=bool(query)))
        except ValueError:
            raise unreadable_url() from None
        self.connect_seconds = _connect_seconds(given)
        self.socket_options = _socket_options(given)
        self.binds_channel = given.get("channel_binding") == "require"
        _translate_security(given)
        self.files = {name: given[name] for name in FILES if name in given}
        given = {name: value for name, value in given.items() if name not in IGNORED}
        # One for each host, so that each gets its own timeout. The last that worked comes first.
        self.choices = [
            f"postgresql://{user}{host}{path}?{urlencode(parameters)}"
            for host, parameters in _each_host(hosts, given)
        ]

    def prefer(self, choice: str) -> None:
        self.choices = sorted(self.choices, key=lambda other: other != choice)


@cache
def database_url(url: str) -> DatabaseUrl:
    """Shared by a process's connections, so that only the first waits for a silent host."""
    return DatabaseUrl(url)


def _take_number(given: dict[str, str], name: str, default: int) -> int:
    text = given.pop(name, str(default)).strip()
    if not re.fullmatch(r"-?[0-9]{1,9}", text):
        raise StoreError(f"{name} in --database must be a whole number")
    return max(0, int(text))


def _connect_seconds(given: dict[str, str]) -> int | None:
    if os.environ.get("PGCONNECT_TIMEOUT"):
        given.setdefault("connect_timeout", os.environ["PGCONNECT_TIMEOUT"])
    return _take_number(given, "connect_timeout", CONNECT_SECONDS) or None


def _socket_options(given: dict[str, str]) -> list[tuple[int, int, int]]:
    options: list[tuple[int, int, int]] = [
        (socket.SOL_SOCKET, socket.SO_KEEPALIVE, _take_number(given, "keepalives", 1))
    ]
    for parameter, names in TCP_OPTIONS.items():
        value = _take_number(given, parameter, 0)
        known = [getattr(socket, name) for name in names if hasattr(socket, name)]
        if value and known:
            options.append((socket.IPPROTO_TCP, known[0], value))
    return options


def _translate_security(given: dict[str, str]) -> None:
    for name, harmless in UNSUPPORTED.items():
        if name in given and given.pop(name) not in harmless:
            raise StoreError(f"fairfill cannot enforce {name} in --database; leave it out")
    if {given.pop("ssl", ""), given.pop("requiressl", "")} & {"true", "1"}:
        given.setdefault("sslmode", "require")
    binding = given.pop("channel_binding", "prefer")
    if binding not in ("disable", "prefer", "require"):
        raise StoreError("channel_binding in --database must be disable, prefer or require")
    if binding == "require" and not given.get("sslmode", "").startswith("verify"):
        # asyncpg cannot bind a channel. A checked certificate also rules out a man in the middle.
        given["sslmode"] = "verify-full"
        given.setdefault("sslrootcert", os.environ.get("PGSSLROOTCERT", "system"))
    if given.get("sslrootcert") == "system":
        paths = ssl.get_default_verify_paths()
        given |= {"sslmode": "verify-full", "sslrootcert": paths.cafile or paths.openssl_cafile}


def _each_host(hosts: str, given: dict[str, str]) -> list[tuple[str, dict[str, str]]]:
    """What stands before the URL's path, and its parameters."""
    if address := given.pop("hostaddr", None):
        ports = [re.sub(r"^(\[.*\]|[^:]*):?", "", host) for host in hosts.split(",")]
        if all(ports):
            given.setdefault("port", ",".join(ports))
        spelled = [f"[{each}]" if ":" in each else each for each in address.split(",")]
        hosts, given["host"] = "", ",".join(spelled)
    if hosts:
        return [(host, given) for host in hosts.split(",")]
    names = (given.get("host") or os.environ.get("PGHOST", "")).split(",")
    ports = (given.get("port") or os.environ.get("PGPORT", "")).split(",")
    if len(names) == 1:
        return [("", given)]
    if len(ports) not in (1, len(names)):
        raise StoreError("--database must give one port, or one for each host")
    return [
        ("", given | {"host": name, "port": ports[index % len(ports)]})
        for index, name in enumerate(names)
    ]
