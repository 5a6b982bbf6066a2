"""One connection to PostgreSQL, with its failures sorted into those that pass and the rest."""

import asyncio
import os
import re
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from time import monotonic
from typing import TYPE_CHECKING, Any, Final, cast

import asyncpg

from fairfill.store.records import StoreError

if TYPE_CHECKING:
    Connection = asyncpg.Connection[asyncpg.Record]
else:
    Connection = asyncpg.Connection

OnConnect = Callable[[Connection], Awaitable[object]]

CONNECT_SECONDS: Final = 5
QUERY_SECONDS: Final = 30
# The first version with `idle_session_timeout`.
VERSION_MIN: Final = 14
# By SQLSTATE: connection, transaction state, rollback, resources, locks, shutdown, system.
PASSING_CLASSES: Final = ("08", "25", "40", "53", "55", "57", "58")
URL_FORM: Final = "postgresql://USER:PASSWORD@HOST:PORT/DATABASE, with symbols percent-encoded"

_URL = re.compile(r"postgres(?:ql)?://(?:[^@/?#]*@)?([^@/?#]*(?:/[^@?#]*)?)(?:\?[^#]*)?")
# These may hold an @. Anywhere else after the ?, it is the end of a password that had a ? in it.
_NAMING_PARAMETER = re.compile(r"(?<=[?&])(?:user|password|sslpassword)=[^&]*")


class Unreachable(StoreError):
    """The database did not answer, or cannot work just now. A write may have happened."""


class Conflict(StoreError):
    """A constraint refused a write."""


def shown_url(url: str) -> str:
    """With no user, password or parameters. A URL that could be misread is refused unshown."""
    found = _URL.fullmatch(url)
    if found is None or "@" in _NAMING_PARAMETER.sub("", url).partition("?")[2]:
        raise StoreError(f"--database takes a URL: {URL_FORM}")
    return f"postgresql://{found[1]}"


class DatabaseSession:
    """Runs one thing at a time. It connects only when told to, since a lock ends with it."""

    def __init__(
        self,
        url: str,
        primary: bool,
        seconds: float | None = QUERY_SECONDS,
        on_connect: OnConnect | None = None,
    ) -> None:
        self.name = shown_url(url)
        self.seconds = seconds
        # When the last statement that succeeded was sent. The server heard it no earlier.
        self.heard = 0.0
        self.on_connect = on_connect
        self._url = url
        self._primary = primary
        self._connection: Connection | None = None
        self._turn = asyncio.Lock()

    def is_open(self) -> bool:
        return self._connection is not None and not self._connection.is_closed()

    async def open(self) -> None:
        """Does nothing if it is open."""
        if self.is_open():
            return
        async with self._turn:
            if self.is_open():
                return
            self._connection = connection = await self._connect()
            try:
                if self.on_connect is not None:
                    async with self._guarded(connection):
                        await self.on_connect(connection)
            except BaseException:
                self.close()
                raise

    async def _connect(self) -> Connection:
        # The library takes a word here, though its type stubs ask for a private enum.
        wanted: Any = "primary" if self._primary else "any"
        try:
            connection: Connection = await asyncpg.connect(
                self._url,
                timeout=CONNECT_SECONDS,
                target_session_attrs=wanted,
                server_settings={"application_name": "fairfill", "search_path": "fairfill"},
            )
        except (ValueError, IndexError, OverflowError):
            # The library's own words may quote the password.
            raise StoreError(f"cannot read the --database URL; it takes {URL_FORM}") from None
        except Exception as error:
            raise Unreachable(
                f"cannot connect to {self.name} ({_cause(error)}); "
                "check --database, and that PostgreSQL is running"
            ) from None
        if (version := connection.get_server_version().major) < VERSION_MIN:
            connection.terminate()
            raise StoreError(f"{self.name} is PostgreSQL {version}; use {VERSION_MIN} or later")
        return connection

    @asynccontextmanager
    async def using(self) -> AsyncIterator[Connection]:
        async with self._turn:
            connection = self._connection
            if connection is None or connection.is_closed():
                raise Unreachable(f"lost the connection to {self.name}")
            async with self._guarded(connection):
                yield connection

    @asynccontextmanager
    async def _guarded(self, connection: Connection) -> AsyncIterator[None]:
        began, expired = monotonic(), []

        def give_up() -> None:
            # Not by cancelling, which would wait on the same silent server.
            expired.append(True)
            connection.terminate()

        loop = asyncio.get_running_loop()
        timer = None if self.seconds is None else loop.call_later(self.seconds, give_up)
        try:
            yield
        except (asyncpg.PostgresError, asyncpg.InterfaceError, OSError) as error:
            raise self._explain(TimeoutError() if expired else error, connection) from None
        except (asyncpg.InternalClientError, asyncio.CancelledError) as error:
            # The library also cancels a statement whose connection is closed under it.
            task = asyncio.current_task()
            if task is not None and task.cancelling():
                raise
            connection.terminate()
            raise self._explain(TimeoutError() if expired else error, connection) from None
        finally:
            if timer is not None:
                timer.cancel()
        self.heard = began

    def _explain(self, error: BaseException, connection: Connection) -> StoreError:
        state = getattr(error, "sqlstate", None) or ""
        if connection.is_closed() or isinstance(error, OSError) or state[:2] in PASSING_CLASSES:
            connection.terminate()
            return Unreachable(f"lost the connection to {self.name} ({_cause(error)})")
        kind = Conflict if state.startswith("23") else StoreError
        return kind(f"{self.name} refused a statement ({_cause(error)})")

    async def fetch(self, sql: str, *values: Any) -> Sequence[Sequence[Any]]:
        async with self.using() as connection:
            return cast(Sequence[Sequence[Any]], await connection.fetch(sql, *values))

    async def value(self, sql: str, *values: Any) -> Any:
        return (await self.fetch(sql, *values))[0][0]

    def close(self) -> None:
        if self._connection is not None:
            self._connection.terminate()
            self._connection = None


def _cause(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno) if error.errno > 0 else str(error.strerror)
    return str(error).partition("\n")[0] or "it was closed"
