"""PostgreSQL as a cluster uses it: sessions, the leader's lock, timeouts and notifications.

It stands in for asyncpg's connection, so the node's own stores run. The rows are kept in SQLite.
"""

import asyncio
import json
import re
import sqlite3
from contextlib import asynccontextmanager

import asyncpg

from fairfill.cluster.database import ANNOUNCE, EVICT
from fairfill.store.postgres import COMMIT, HAS_TABLES, INSIST_ON_DURABILITY, RESTORED_AS
from tests.simulation.network import Pipe


class Database:
    def __init__(self, process, disk, latency):
        self.process, self.disk, self.latency = process, disk, latency
        self.rows = disk.connection
        self.rows.execute("CREATE TABLE leader (notice TEXT)")
        self.sessions, self.lock_holder = [], None
        self.terms = set()

    async def connect(self):
        await asyncio.sleep(self.latency())
        self.sessions.append(session := Session(self, asyncio.get_running_loop()))
        return session

    def notify(self):
        for session in self.sessions:
            if session.listener is not None:
                session.down.send(session.listener)

    def announce(self, notice):
        self.rows.execute("DELETE FROM leader")
        self.rows.execute("INSERT INTO leader VALUES (?)", (notice,))
        self.terms.add(json.loads(notice)["secret"])
        self.notify()

    def evict(self, lease_ms):
        (notice,) = self.rows.execute("SELECT min(notice) FROM leader").fetchone()
        allowed = (lease_ms + json.loads(notice or "{}").get("grace_ms", 0)) / 1000
        if self.lock_holder and self.process.time() - self.lock_holder.heard > allowed:
            self.lock_holder.end()

    def commit(self, values):
        block, columns = values[:7], list(values[7:])
        newest = self.rows.execute("SELECT height + 1, hash FROM blocks ORDER BY height DESC")
        if newest.fetchone() != (block[0], block[4]):
            raise asyncpg.UniqueViolationError("it does not follow the last block")
        newest.close()
        self.rows.execute("INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?)", block)
        widths = {"credentials": 3, "receipts": 3, "history": 6, "candles": 4, "meta": 2}
        for table, width in widths.items():
            rows, columns = zip(*columns[:width], strict=True), columns[width:]
            self.rows.executemany(f"REPLACE INTO {table} VALUES ({','.join('?' * width)})", rows)
        self.disk.on_commit(self.rows)
        self.notify()


class Session:
    def __init__(self, database, client):
        self.database, self.client, self.rows = database, client, database.rows
        self.up = Pipe(client, database.process, database.latency)
        self.down = Pipe(database.process, client, database.latency)
        self.listener = self.reply = self.batch = self.idle_timer = self.idle_ms = None
        self.heard, self.closed = 0.0, False

    # The client's side

    async def fetch(self, sql, *values):
        if self.batch is not None:
            self.batch.append((sql, values))
            return []
        return await self._ask([(sql, values)])

    execute = fetch

    @asynccontextmanager
    async def transaction(self):
        self.batch = batch = []
        try:
            yield
        finally:
            self.batch = None
        await self._ask(batch)

    async def _ask(self, statements):
        if self.closed:
            raise asyncpg.InterfaceError("connection is closed")
        self.reply = reply = self.client.create_future()
        if self.client.alive:
            self.up.send(self._serve, statements, reply)
        return await reply

    async def add_listener(self, channel, listener):
        self.listener = listener

    def is_closed(self):
        return self.closed

    def terminate(self):
        if not self.closed:
            self.closed = True
            self.up.send(self.end)
            if self.reply is not None:
                _settle(self.reply, asyncpg.ConnectionDoesNotExistError("connection was closed"))

    # The server's side

    def end(self):
        if self in self.database.sessions:
            self.database.sessions.remove(self)
            if self.database.lock_holder is self:
                self.database.lock_holder = None
            self.down.send(self.terminate)

    def _serve(self, statements, reply):
        if self not in self.database.sessions:
            return
        outcome = []
        try:
            for sql, values in statements:
                outcome = self._run(sql, values) or []
        except asyncpg.PostgresError as error:
            outcome = error
        self.down.send(_settle, reply, outcome)
        self.heard = self.database.process.time()
        if self.idle_timer is not None:
            self.idle_timer.cancel()
        if self.idle_ms is not None:
            self.idle_timer = self.database.process.call_later(self.idle_ms / 1000, self.end)

    def _run(self, sql, values):
        database = self.database
        if sql == COMMIT:
            database.commit(values)
        elif sql == ANNOUNCE:
            database.announce(values[0])
            self.idle_ms = int(values[1])
        elif sql == EVICT:
            database.evict(*values)
        elif sql == HAS_TABLES:
            return [(1,)]
        elif "pg_try_advisory_lock" in sql:
            database.lock_holder = database.lock_holder or self
            return [(database.lock_holder is self,)]
        elif found := re.match(r"SET idle_session_timeout = (\d+)", sql):
            self.idle_ms = int(found[1])
        elif sql.startswith("BEGIN ISOLATION LEVEL REPEATABLE READ"):
            self.rows = sqlite3.connect(":memory:")
            database.rows.backup(self.rows)
        elif sql not in (INSIST_ON_DURABILITY, RESTORED_AS) and "parent_height" not in sql:
            return self.rows.execute(sql.replace("$", "?"), values).fetchall()
        return None


def _settle(reply, outcome):
    if not reply.done():
        (reply.set_exception if isinstance(outcome, Exception) else reply.set_result)(outcome)
