"""Builds real chains on disk without a server, and damages them."""

import asyncio
import sqlite3
from contextlib import asynccontextmanager, closing
from types import SimpleNamespace

from msgspec.structs import replace

from fairfill.chain.archive import Archive
from fairfill.chain.creation import create_or_check_chain
from fairfill.chain.credentials import hash_key
from fairfill.chain.recovery import open_chain
from fairfill.engine.operations import Register
from fairfill.sequencer.housekeeping import DAY_MS, Housekeeper, Retention
from fairfill.sequencer.requests import Registration, Submission
from fairfill.sequencer.role import Sealing
from fairfill.sequencer.sequencer import Sequencer
from fairfill.store.sqlite import FILE_NAME, SqliteStore
from fairfill.wire.reading import read_operation
from tests.simulation.loop import FakeClock
from tests.support.node import key_of
from tests.support.random_ops import START, RandomFlow

# What `build_chain` makes: its last height, its snapshots, and where it writes history.
LAST = 60
SNAPSHOTS = (25, 45)
INDEXED = (10, 20, 30, 40, 50)
SEED = 1


@asynccontextmanager
async def opened(directory):
    store = SqliteStore(directory)
    try:
        yield await open_chain(store)
    finally:
        await store.close()


class Writer:
    """Seals blocks of a seeded flow. Its uptime follows block time."""

    def __init__(self, chain, flow):
        self.chain, self.flow, self.clock = chain, flow, FakeClock(START)
        self.sequencer = Sequencer(chain, Sealing(manual=True), self.clock)
        self.answers = {}

    def submit(self, ops, key):
        def keep(answer):
            self.answers[key] = answer

        ops = [read_operation(op) for op in ops]
        self.sequencer.queue.submit(
            Submission(ops, keep, weight=len(ops), key=key, fingerprint=b"fingerprint")
        )

    async def block(self, ops=10, later_ms=1_500):
        chain = self.chain
        if ops:
            batch = [self.flow.operation(chain.state) for _ in range(ops)]
            self.submit(batch, f"ann key-{chain.head.height + 1}")
        self.clock.seconds += later_ms / 1000
        await self.sequencer.seal(lambda last: last + later_ms, None)


async def found(store, seed=SEED):
    flow = RandomFlow(seed, registering=False)
    genesis = flow.engine.state.genesis
    accounts = [replace(account, key=key_of(account.name)) for account in genesis.accounts]
    await create_or_check_chain(store, replace(genesis, accounts=accounts), None, START)
    return Writer(await open_chain(store), flow)


async def fill(store, pruned=False, seed=SEED, listener=lambda published: None, exempt=False):
    writer = await found(store, seed)
    chain = writer.chain
    chain.listen(listener)
    keeper = Housekeeper(chain, Retention(retain_days=1_000 / DAY_MS))
    eve = Registration(Register("eve", exempt=exempt), hash_key(key_of("eve")), b"", lambda _: None)
    writer.sequencer.queue.register(eve)
    for height in range(1, LAST + 1):
        if height in INDEXED:
            chain.history.write_with_next_block()
        await writer.block()
        if height in SNAPSHOTS:
            await keeper.snapshot(in_background=False)
    if pruned:
        await keeper.prune()
    return writer


def build_chain(directory, pruned=False):
    """Returns the writer, whose chain and answers are the truth. Pruning cuts at 25."""

    async def build():
        store = SqliteStore(directory)
        try:
            return await fill(store, pruned)
        finally:
            await store.close()

    return asyncio.run(build())


def run_sql(directory, sql, *values):
    """`flip(blob)` changes one bit in the middle."""

    def flip(blob):
        middle = len(blob) // 2
        return blob[:middle] + bytes([blob[middle] ^ 1]) + blob[middle + 1 :]

    with closing(sqlite3.connect(directory / FILE_NAME, isolation_level=None)) as connection:
        connection.create_function("flip", 1, flip)
        cursor = connection.execute(sql, values)
        assert cursor.rowcount != 0, f"nothing matched: {sql}"
        return cursor.fetchall()


def call_on(chain):
    """What a history method needs of its `Call`."""
    return SimpleNamespace(archive=Archive(chain), catalogue=chain.catalogue, state=chain.state)
