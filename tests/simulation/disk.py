"""The real SQLite store, in memory, with slow and failing writes in place of its threads."""

import asyncio
import sqlite3
from pathlib import Path

from fairfill.store.sqlite import SCHEMA, SqliteStore


class Disk:
    """What outlives a crash: the transactions that have committed."""

    def __init__(self, on_commit):
        self.connection = sqlite3.connect(":memory:", isolation_level=None)
        self.connection.executescript(SCHEMA)
        self.on_commit = on_commit
        self.plan_failure(None, False)

    def plan_failure(self, statements, lands):
        """That many writing statements succeed. The next fails, after its work if it `lands`."""
        self.statements_left, self.lands, self.has_failed = statements, lands, False

    def execute(self, *statement):
        failing = self.statements_left == 0
        if self.statements_left is not None:
            self.statements_left -= 1
        if self.lands or not failing:
            self.connection.execute(*statement)
            if not self.connection.in_transaction:
                self.on_commit(self.connection)
        if failing:
            self.has_failed = True
            error = sqlite3.OperationalError("disk I/O error")
            error.sqlite_errorcode = sqlite3.SQLITE_IOERR_FSYNC
            raise error

    def rollback(self):
        self.connection.rollback()


class _Thread:
    """Works through its jobs in order. Each takes effect some time before it is reported."""

    def __init__(self, delay):
        self.delay = delay
        self.busy_until = 0.0

    def run(self, work):
        loop = asyncio.get_running_loop()
        future = loop.create_future()
        starts = max(self.busy_until, loop.time())
        lands = starts + self.delay()
        self.busy_until = reported = lands + self.delay()

        def report(setter, outcome):
            if not future.cancelled():
                setter(outcome)

        def land():
            try:
                loop.call_at(reported, report, future.set_result, work())
            except sqlite3.Error as error:
                loop.call_at(reported, report, future.set_exception, error)

        loop.call_at(lands, land)
        return future


class SimulatedStore(SqliteStore):
    def __init__(self, disk, write_delay, read_delay):
        self.path, self.name = Path("simulated.sqlite"), "the simulated disk"
        self._writer, self._reader = disk, disk.connection
        self._writing, self._reading = _Thread(write_delay), _Thread(read_delay)
        # While set, reads are instant: recovery makes hundreds, and nothing runs beside it.
        self.is_alone = True

    async def _run(self, thread, work):
        try:
            return work() if self.is_alone and thread is self._reading else await thread.run(work)
        except sqlite3.Error as error:
            raise self._explain(error) from None
