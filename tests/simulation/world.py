"""One seed's run: a node that lives and dies many times, its disk, and its clients."""

import logging
import secrets
from collections import Counter
from contextlib import ExitStack
from itertools import count
from pathlib import Path
from random import Random
from unittest.mock import patch
from zlib import crc32

from msgspec.structs import replace

from fairfill.chain import archive, snapshots
from fairfill.chain.creation import create_or_check_chain
from fairfill.chain.recovery import open_chain
from fairfill.chain.snapshots import state_digest
from fairfill.engine.invariants import check_everything
from fairfill.history import candles, chunks, client_ids, index, view
from fairfill.sequencer import housekeeping
from fairfill.sequencer.housekeeping import DAY_MS, Retention
from fairfill.sequencer.leader import Leader
from fairfill.sequencer.ordering import ORDERINGS
from fairfill.sequencer.role import Sealing
from fairfill.server import requests
from fairfill.server.context import Context, Settings
from fairfill.server.limits import Limits
from fairfill.store.records import StoreError
from fairfill.verify.blocks import verify_chain
from tests.simulation.clients import Client
from tests.simulation.disk import Disk, SimulatedStore
from tests.simulation.loop import FakeClock, SteppedLoop
from tests.simulation.model import Model, Wrong, need, same
from tests.support.node import key_of
from tests.support.random_ops import START, RandomFlow

# Most seeds are short, since a fault near the start is as good as any.
OPS_WANTED = (*[200] * 19, 800)
CLIENTS = 3
# A life that takes more steps than this is stuck.
STEPS_MAX = 200_000


def simulate(seed, kind=None):
    """Returns counts of what happened. Raises `Wrong`, naming the seed."""
    world = (kind or World)(seed)
    try:
        with world.shrunken():
            world.run()
    except Exception as error:
        what = error if isinstance(error, Wrong) else repr(error)
        replay = f"python -m tests.simulation {world.flags}--first {seed} --seeds 1"
        raise Wrong(f"seed {seed}: {what}\nreplay it with: {replay}") from error
    finally:
        world.disk.connection.close()
    return world.counts


class World:
    flags = ""

    def __init__(self, seed, block_choices=(100, 400, 1_000, 3_000, 15_000)):
        self.rng = rng = Random(f"world {seed}")
        self.flow = RandomFlow(seed, registering=False)
        self.model = Model(self.flow.engine)
        self.disk = Disk(self.model.read_new_blocks)
        self.clock = FakeClock(START)
        genesis = self.model.state.genesis
        accounts = [replace(account, key=key_of(account.name)) for account in genesis.accounts]
        self.genesis = replace(genesis, accounts=accounts)
        self.registered = {account.name for account in accounts}
        self.block_ms = rng.choice(block_choices)
        kept_blocks = rng.choice([None, 4, 12, 30])
        self.retention = Retention(
            snapshot_ops=rng.choice([40, 100, 10**6]),
            snapshot_blocks=rng.choice([7, 20, 10**6]),
            retain_days=kept_blocks and kept_blocks * self.block_ms / DAY_MS,
            in_background=False,
        )
        self.ops_wanted = rng.choice(OPS_WANTED)
        self.numbers, self.counts, self.complaint = count(), Counter(), None
        self.clients = [Client(self) for _ in range(CLIENTS)]

    def shrunken(self):
        """Small sizes, so that a short run crosses every boundary, and no chance but the seed's."""
        rng, stack = self.rng, ExitStack()
        chunk_blocks = rng.choice([1, 2, 4, 9])
        for module, name, value in [
            (index, "CHUNK_BLOCKS_MAX", chunk_blocks),
            (archive, "CHUNK_BLOCKS_MAX", chunk_blocks),
            (candles, "RECENT_CANDLES", chunk_blocks + 1),
            (index, "WAITING_EVENTS_MAX", rng.choice([40, 30_000])),
            (index, "ROWS_PER_TURN", 1),
            (view, "CHUNKS_PER_READ", rng.choice([1, 3])),
            (chunks, "PART_EVENTS_MAX", rng.choice([2, 500])),
            (client_ids, "NODE_ENTRIES_MAX", rng.choice([2, 4_096])),
            (housekeeping, "BLOCKS_PER_DELETE", rng.choice([1, 5])),
            (snapshots, "PART_BYTES", rng.choice([700, 2**20])),
            (requests, "TURN_SECONDS", rng.choice([-1, float("inf")])),
            (secrets, "token_hex", lambda size: rng.randbytes(size).hex()),
            (logging.getLogger("fairfill"), "disabled", True),
        ]:
            stack.enter_context(patch.object(module, name, value))
        return stack

    def delay(self, blocks):
        """Seconds, about as long as that many blocks, and now and then much longer."""
        return self.rng.expovariate(1000 / self.block_ms / blocks)

    def note(self, message):
        """Two runs that sent the same bytes in the same order end with the same trace."""
        self.counts["trace"] = crc32(message, self.counts["trace"])

    def complain(self, complaint):
        """For a finding inside the node's own code, which might swallow an exception."""
        self.complaint = self.complaint or complaint

    def oldest_on_disk(self):
        return self.disk.connection.execute("SELECT MIN(height) FROM blocks").fetchone()[0]

    def run(self):
        rng = self.rng
        while self.model.ops < self.ops_wanted or not self.counts["crashes"]:
            need(self.counts["lives"] < 500, "the node makes no progress")
            ending = rng.choice(["crash", "crash", "crash", "failure", "failure", "stop"])
            failing = ending == "failure"
            self.disk.plan_failure(rng.randrange(40) if failing else None, rng.random() < 0.5)
            crash_step = rng.randrange(rng.choice([30, 500, 500])) if ending == "crash" else None
            stopping = ending == "stop" or rng.random() < 0.3
            Life(self, stop_after=self.delay(6) if stopping else None).run(crash_step)
            self.clock.seconds += self.delay(3)
            if rng.random() < 0.2:
                self.clock.wall_offset_ms += rng.choice([-20_000, 2_000, 70_000, DAY_MS])
        self.disk.plan_failure(None, False)
        Life(self, calm=True).run(None)
        self.counts["operations"], self.counts["blocks"] = self.model.ops, self.model.height
        self.counts["pruned chains"] = int(self.oldest_on_disk() > 0)


class Life:
    """One process, from its start to its end. A calm one finishes the run and audits it."""

    def __init__(self, world, stop_after=None, calm=False):
        self.world, self.stop_after, self.calm = world, stop_after, calm
        self.loop = SteppedLoop(world.clock, world.complain)
        slowness = world.rng.choice([0.02, 0.1, 0.5])
        self.store = SimulatedStore(
            world.disk, lambda: world.delay(slowness), lambda: world.delay(0.05)
        )
        self.context = None

    def run(self, crash_step):
        world = self.world
        world.counts["lives"] += 1
        with self.loop:
            main = self.loop.create_task(self._serve())
            for step in count():
                need(step < STEPS_MAX, "the node is stuck")
                has_enough = not self.calm and world.model.ops >= world.ops_wanted
                if step == crash_step or (has_enough and world.rng.random() < 0.1):
                    world.counts["crashes"] += 1
                    break
                self.loop.step()
                need(world.complaint is None, world.complaint)
                if main.done():
                    self._count_end(main.exception())
                    break
            for client in world.clients:
                # What was on its way when the process ended may still arrive.
                if client.socket is not None:
                    client.socket.is_open = False
                    client.socket.rpc.closed = True
                    if world.rng.random() < 0.7:
                        client.read()
                    client.socket = None

    def _count_end(self, error):
        if error is None:
            self.world.counts["clean stops"] += 1
        elif isinstance(error, StoreError) and self.world.disk.has_failed:
            self.world.counts["failed writes"] += 1
        else:
            raise error

    async def _serve(self):
        """The same steps, in the same order, as `fairfill serve` takes."""
        world, rng = self.world, self.world.rng
        await create_or_check_chain(self.store, world.genesis, Path(), START)
        chain = await open_chain(self.store)
        self.store.is_alone = False
        same("the height after a restart", chain.head.height, world.model.height)
        same("the state after a restart", *map(state_digest, (chain.state, world.model.state)))
        limits = Limits(
            block_ops_max=rng.choice([3, 12, 20_000]),
            connection_ops_max=rng.choice([10, 20_000]),
            open_orders_max=rng.choice([6, 100_000]),
        )
        sealing = Sealing(world.block_ms, False, limits.for_queue(), rng.choice(ORDERINGS))
        leader = Leader(chain, sealing, world.retention, world.clock)
        context = Context(Settings(limits=limits, random=world.rng), leader)
        self.ended = self.loop.create_future()
        leader.tasks.failure.add_done_callback(self._end)
        try:
            await leader.start()
            same("marked orders after a restart", world.model.state.sessions, {})
            self.context = context
            for client in world.clients:
                self._take_turns(client)
            if self.stop_after is not None:
                self.loop.call_later(self.stop_after, self._end)
            await (self._finish() if self.calm else self.ended)
        finally:
            if self.loop.alive:
                await self._stop(leader)
        if self.calm:
            await self._audit()

    def _end(self, *_):
        if not self.ended.done():
            self.ended.set_result(None)

    def _take_turns(self, client):
        if self.context is not None:
            client.turn(self.context, self.calm)
            self.loop.call_later(self.world.delay(0.8), self._take_turns, client)

    async def _stop(self, leader):
        await leader.stop()
        self.context = None
        for client in self.world.clients:
            if client.socket is not None:
                need(not client.socket.rpc.session.queued, "a queued request got no answer")
                client.socket.close()
        await leader.close()
        if leader.tasks.failure.done():
            raise leader.tasks.failure.result()

    async def _sleep(self, blocks):
        woken = self.loop.create_future()
        self.loop.call_later(blocks * self.world.block_ms / 1000, woken.set_result, None)
        await woken
        need(not self.ended.done(), "the node failed by itself")

    async def _finish(self):
        world = self.world
        while not all(c.is_idle() and c.whole_height == world.model.height for c in world.clients):
            await self._sleep(0.3)
            for client in world.clients:
                client.read()
        for client in world.clients:
            client.audit()
            client.drop()
        context, self.context = self.context, None
        marked = sum(map(len, world.model.state.sessions.values()))
        last = world.model.height + 3 + marked // context.limits.block_ops_max
        while world.model.state.sessions:
            need(world.model.height < last, "marked orders outlived their connection")
            await self._sleep(0.3)
        same("streams with nobody on them", context.hub._streams, {})

    async def _audit(self):
        self.store.is_alone = True
        check_everything(self.world.model.state)
        same("the verified height", (await verify_chain(self.store)).last, self.world.model.height)
