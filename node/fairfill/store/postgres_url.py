"""Checks `--database`. asyncpg reads the URL, and silently passes over what it does not know."""

import os
import re
from functools import cache
from typing import Final
from urllib.parse import parse_qsl, urlencode

from fairfill.store.records import StoreError

CONNECT_SECONDS: Final = "5"
# The parameters that asyncpg honours. The node sets the last two itself.
PARAMETERS: Final = (
    *("host", "port", "dbname", "user", "password", "passfile", "options", "krbsrvname", "gsslib"),
    *("sslmode", "sslrootcert", "sslcert", "sslkey", "sslpassword", "sslcrl", "sslnegotiation"),
    *("ssl_min_protocol_version", "ssl_max_protocol_version"),
    *("target_session_attrs", "application_name"),
)
# With one of these, `psql` may reach another server than asyncpg would, or check it more strictly.
IGNORED_VARIABLES: Final = ("PGHOSTADDR", "PGSERVICE", "PGCHANNELBINDING", "PGREQUIREAUTH")

_URL = re.compile(r"postgres(?:ql)?://([^@/?#]*@)?((?!:)[^@/?#]*)(/[^@?#]*)?(?:\?([^#]*))?")
# These may hold an @. Anywhere else after the ?, it is the end of a password that had a ? in it.
_NAMING_PARAMETER = re.compile(r"(?<=[?&])(?:user|password|sslpassword)=[^&]*")


def unreadable_url() -> StoreError:
    """Says no more, since any part of it may be a piece of the password."""
    form = "postgresql://USER:PASSWORD@HOST:PORT/DATABASE, with symbols percent-encoded"
    return StoreError(f"cannot read the --database URL; it takes {form}")


class DatabaseUrl:
    def __init__(self, url: str) -> None:
        found = _URL.fullmatch(url)
        if found is None or "@" in _NAMING_PARAMETER.sub("", url).partition("?")[2]:
            raise unreadable_url()
        user, hosts, path, query = found.groups("")
        # asyncpg would take a bare slash for the database's name.
        path = "" if path == "/" else path
        # With no user, password or parameters.
        self.shown = f"postgresql://{hosts}{path}"
        try:
            given = dict(parse_qsl(query, strict_parsing=bool(query)))
        except ValueError:
            raise unreadable_url() from None
        if not (seconds := given.pop("connect_timeout", CONNECT_SECONDS)).isdecimal():
            raise StoreError("connect_timeout in --database must be a whole number")
        self.connect_seconds = int(seconds) or None
        parts = {"host": hosts, "port": hosts, "dbname": path, "user": user}
        _refuse_ignored(given, {**parts, "password": user.partition(":")[2]})
        # One for each host, so that each gets its own timeout. The last that worked comes first.
        self.choices = [
            f"postgresql://{user}{host}{path}?{urlencode(given)}" for host in hosts.split(",")
        ]

    def prefer(self, choice: str) -> None:
        self.choices = sorted(self.choices, key=lambda other: other != choice)


def _refuse_ignored(given: dict[str, str], parts: dict[str, str]) -> None:
    """`parts` has what stands before the ?, by the parameter that asyncpg drops in its favour."""
    for name, value in given.items():
        if name not in PARAMETERS:
            raise StoreError(f"fairfill cannot honour {name[:30]} in --database; leave it out")
        if parts.get(name, "") or (name == "host" and "," in value):
            raise StoreError(f"--database: give the {name} before the ?, and not as a parameter")
    for name in filter(os.environ.get, IGNORED_VARIABLES):
        raise StoreError(f"fairfill cannot honour {name}; unset it, and say all in --database")


@cache
def database_url(url: str) -> DatabaseUrl:
    """Shared by a process's connections, so that only the first waits for a silent host."""
    return DatabaseUrl(url)
