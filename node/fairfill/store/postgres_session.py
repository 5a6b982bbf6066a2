"""One connection to PostgreSQL, with its failures sorted into those that pass and the rest."""

import asyncio
import os
import re
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from time import monotonic
from typing import TYPE_CHECKING, Any, Final, cast

import asyncpg

from fairfill.store.postgres_url import database_url, unreadable_url
from fairfill.store.records import StoreError

if TYPE_CHECKING:
    Connection = asyncpg.Connection[asyncpg.Record]
else:
    Connection = asyncpg.Connection

OnConnect = Callable[[Connection], Awaitable[object]]

QUERY_SECONDS: Final = 30
# The first version with `idle_session_timeout`.
VERSION_MIN: Final = 14
# By SQLSTATE: connection, transaction state, rollback, resources, locks, shutdown, system.
PASSING_CLASSES: Final = ("08", "25", "40", "53", "55", "57", "58")
# A timeout is counted in steps, so that a pause at this end uses up only one of them.
TIMEOUT_STEPS: Final = 8


class Unreachable(StoreError):
    """The database did not answer, or cannot work just now. A write may have happened."""


class Conflict(StoreError):
    """A constraint refused a write."""


class DatabaseSession:
    """Runs one thing at a time. It connects only when told to, since a lock ends with it."""

    def __init__(
        self, url: str, primary: bool, seconds: float | None, on_connect: OnConnect
    ) -> None:
        self._url = database_url(url)
        self.name = self._url.shown
        self.seconds = seconds
        # When the last statement that succeeded was sent. The server heard it no earlier.
        self.heard = 0.0
        self._on_connect = on_connect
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
                async with self._guarded(connection):
                    await self._on_connect(connection)
            except BaseException:
                self.close()
                raise

    async def _connect(self) -> Connection:
        causes = []
        for choice in self._url.choices:
            try:
                connection = await self._connect_to(choice)
            except StoreError:
                raise
            except Exception as error:
                causes.append(_why_not(error))
            else:
                self._url.prefer(choice)
                return connection
        raise Unreachable(
            f"cannot connect to {self.name} ({'; '.join(dict.fromkeys(causes))}); "
            "check --database, and that PostgreSQL is running"
        )

    async def _connect_to(self, url: str) -> Connection:
        # The library takes a word and None here, though its type stubs allow neither.
        options: dict[str, Any] = {
            "target_session_attrs": "primary" if self._primary else "any",
            "timeout": self._url.connect_seconds,
            "server_settings": {"application_name": "fairfill", "search_path": "fairfill"},
        }
        connection: Connection = await asyncpg.connect(url, **options)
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

        loop, step = asyncio.get_running_loop(), (self.seconds or 0) / TIMEOUT_STEPS
        timer: asyncio.TimerHandle | None = None

        def count_down(steps: int) -> None:
            nonlocal timer
            if steps:
                timer = loop.call_later(step, count_down, steps - 1)
                return
            # Not by cancelling, which would wait on the same silent server.
            expired.append(True)
            connection.terminate()

        if step:
            count_down(TIMEOUT_STEPS)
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


def _why_not(error: Exception) -> str:
    """Raises if the fault is in the URL, where trying again cannot help."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate cannot be verified: {error.verify_message}"
    if isinstance(error, ValueError | IndexError | OverflowError):
        # The library's other words may quote the password.
        if re.match(r"root certificate file|`ssl\w+` parameter", str(error)):
            raise StoreError(f"--database: the {_cause(error)}") from None
        raise unreadable_url() from None
    if isinstance(error, FileNotFoundError):
        return "a socket, certificate or key file that it needs does not exist"
    return _cause(error)


def _cause(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "no answer in time"
    if isinstance(error, OSError) and error.errno and not isinstance(error, ssl.SSLError):
        return os.strerror(error.errno) if error.errno > 0 else str(error.strerror)
    return str(error).partition("\n")[0] or "it was closed"
