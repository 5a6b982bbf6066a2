"""A node of a cluster. It follows the log, and unless it is a gateway it leads when it can."""

import asyncio
import logging
import secrets
import socket
from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import Final, NamedTuple

from fairfill.chain.blocks import Head
from fairfill.chain.chain import Chain
from fairfill.chain.recovery import open_chain
from fairfill.cluster.database import ClusterStore, LeaderRecord, lost_blocks
from fairfill.cluster.following import POLL_SECONDS, Follower
from fairfill.cluster.forwarding import Forwarding
from fairfill.cluster.lease import Grace
from fairfill.cluster.link import Hello, Link
from fairfill.cluster.router import UNAVAILABLE, Router
from fairfill.cluster.term import Term
from fairfill.sequencer.host import Host
from fairfill.sequencer.housekeeping import Retention
from fairfill.sequencer.leader import Leader
from fairfill.sequencer.requests import SHUTTING_DOWN, Request
from fairfill.sequencer.role import MustReload, OnSealed, Role, Sealing
from fairfill.store.postgres_session import Unreachable
from fairfill.tasks import TaskGroup

STAND_SECONDS: Final = 0.05
EVICT_SECONDS: Final = 1
# How long a follower that is asked to stop waits for what it has forwarded.
DRAIN_SECONDS: Final = 2

log = logging.getLogger("fairfill")


class Candidacy(NamedTuple):
    """What a node needs in order to lead. The others reach `listener` at `host`."""

    listener: socket.socket
    host: str
    retention: Retention


async def load_chain(store: ClusterStore) -> Chain:
    async with store.one_view():
        return await open_chain(store)


class Membership(NamedTuple):
    """A node's place in a cluster. It gives the node a role for each copy of the chain."""

    store: ClusterStore
    # Lets a leader tell that a new link replaces an old one.
    node_id: str
    # None for a gateway.
    candidacy: Candidacy | None
    # For when this node leads.
    sealing: Sealing
    on_sealed: OnSealed
    host: Host

    async def load(self) -> Role:
        return Member(self, await load_chain(self.store))

    async def reload(self, old: Role) -> Role:
        """Waits for the database. It must still hold all that clients have been told of."""
        warned = False
        while True:
            try:
                chain = await load_chain(self.store)
                break
            except Unreachable as error:
                if not warned:
                    log.warning("%s; trying again until it answers", error)
                warned = True
                await asyncio.sleep(POLL_SECONDS)
        if chain.id != old.chain.id or chain.head.height < old.chain.head.height:
            raise lost_blocks(self.store.name, old.chain.head.height)
        log.info("loaded the chain again, at height %d", chain.head.height)
        return Member(self, chain)


class Member(Role):
    """It fails with `MustReload` when its copy of the chain can no longer follow."""

    def __init__(self, membership: Membership, chain: Chain) -> None:
        self._store, node_id, self._candidacy, sealing, self._on_sealed, host = membership
        super().__init__(chain, "gateway" if self._candidacy is None else "standby", sealing, host)
        self._own_sealing = sealing
        self._router = Router(chain, sealing.limits.queued_ops_max)
        self._grace = Grace(chain, self._store.lease_ms, self._store.stalls)
        self._ready = asyncio.Event()
        self._follower = Follower(self._store.url, self._router.after_block)
        hello = Hello(node_id, self.name)
        self._forwarding = Forwarding(self._router, self.tasks, hello, self._ready)
        self._term: Term | None = None
        self._links: asyncio.Server | None = None
        self._cut_off = False
        self._stood = self._evicted = 0.0

    def send(self, request: Request) -> None:
        self._router.send(request)

    def queued(self) -> int:
        return self._router.queued()

    def is_full(self) -> bool:
        return self._router.is_full()

    async def start(self) -> None:
        if self._candidacy is not None:
            listener = self._candidacy.listener.dup()
            self._links = await asyncio.start_server(self._serve_link, sock=listener)
        self.tasks.failure.add_done_callback(lambda _: self._ready.set())
        self._store.stalls.restart()
        self.tasks.start(self._watch())
        self.tasks.start(self._run())
        await self._ready.wait()
        if self.tasks.failure.done():
            raise self.tasks.failure.result()

    def trouble(self) -> str | None:
        if self._term is not None:
            return None if self._store.is_leased() else "database_unreachable"
        if self._cut_off:
            return "database_unreachable"
        if self._follower.is_behind():
            return "behind"
        return "no_leader" if self._router.destination is None else None

    def lag_seconds(self) -> float:
        return 0.0 if self._term is not None else self._follower.lag_seconds()

    def catch_up(self, then: Callable[[], object]) -> bool:
        if self._term is not None or self._cut_off or self._follower.is_behind():
            return False
        self._follower.when_level(then)
        return True

    async def _watch(self) -> None:
        while True:
            try:
                await asyncio.sleep(POLL_SECONDS)
            finally:
                self._store.stalls.note_break()
            self._router.refuse_overdue()
            if self._cut_off or self._follower.is_behind():
                self._follower.release_waiters()

    async def _run(self) -> None:
        while True:
            if not self.chain.durable:
                # This node began a block, and another stored its own at that height.
                raise MustReload
            try:
                await self._follow()
            except Unreachable as error:
                self._store.resign()
                if not self._cut_off:
                    log.warning("%s; trying again until it answers", error)
                self._cut_off = True
                self._ready.set()
                # It could pass requests on, but never read their blocks in order to reply.
                if self._follower.is_behind():
                    await self._forwarding.aim(None)
                await asyncio.sleep(POLL_SECONDS)

    async def _follow(self) -> None:
        """One look at the database, and a whole term if this node is elected."""
        await self._follower.catch_up(self.chain)
        record = self._follower.leader
        own = None if self._candidacy is None else await self._stand(self._candidacy, record)
        if self._cut_off:
            log.info("the database answers again")
            self._cut_off = False
        if own is not None and self._candidacy is not None:
            await self._lead(own, self._candidacy.retention)
            return
        if record is not None:
            self.sealing = record.sealing
        elif self._candidacy is None:
            self._ready.set()
        await self._forwarding.aim(record)
        await self._follower.wait_for_change()

    async def _stand(
        self, candidacy: Candidacy, current: LeaderRecord | None
    ) -> LeaderRecord | None:
        now, store = monotonic(), self._store
        # One that is behind would spend its lease on catching up.
        if now - self._stood < STAND_SECONDS or self._follower.is_behind():
            return None
        self._stood = now
        port = candidacy.listener.getsockname()[1]
        secret, grace_ms = secrets.token_bytes(32), self._grace_needed()
        own = LeaderRecord(
            candidacy.host, port, secret, store.lease_ms, self._own_sealing, grace_ms
        )
        if await store.stand(own):
            return own
        if current is not None and now - self._evicted > EVICT_SECONDS:
            self._evicted = now
            await store.evict_silent_leader(current.lease_ms)
        return None

    async def _lead(self, record: LeaderRecord, retention: Retention) -> None:
        await self._forwarding.aim(None)
        await self._follower.catch_up(self.chain)
        await self._inherit_snapshot()
        await self._follower.close()
        self.name, self.sealing = "leader", self._own_sealing
        leader = Leader(
            self.chain, self.sealing, retention, None, self._on_sealed, self._may_seal, self.host
        )
        self._term = term = Term(leader, record.secret)
        log.info("leading from height %d", self.chain.head.height)
        try:
            leader.tasks.start(self._store.keep_lease(self._grace_needed))
            await leader.start()
            self._router.attach(leader)
            self._ready.set()
            raise await asyncio.shield(leader.tasks.failure)
        except Unreachable as error:
            log.warning("stepping down at height %d: %s", self.chain.head.height, error)
        await term.stop()
        self._store.resign()
        self._router.detach()
        self.name, self._term = "standby", None
        await term.close()

    def _may_seal(self) -> bool:
        # After a pause the lease may have passed on, and a block begun then would spoil the copy.
        store = self._store
        is_covered = store.is_leased() and self._grace_needed() <= store.grace_ms
        return is_covered and not self.tasks.failure.done()

    def _grace_needed(self) -> int:
        queued, sealing = self.queued(), self._own_sealing
        most = queued if sealing.manual else sealing.limits.block_ops_max
        return self._grace.needed_ms(min(queued, most))

    async def _inherit_snapshot(self) -> None:
        """Earlier leaders have taken snapshots since this copy was loaded."""
        chain, heights = self.chain, await self._store.snapshot_heights()
        if heights and chain.snapshot.height < heights[0] <= chain.head.height:
            for row in await self._store.blocks(heights[0], 1):
                since, followed = (chain.head.height - s.height for s in (row, chain.snapshot))
                ops_before = chain.ops_since_snapshot * (followed - since) // followed
                chain.note_snapshot(Head.of(row), ops_before)

    async def _serve_link(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        # A follower runs each block too, and is as silent meanwhile.
        link = Link(reader, writer, lambda: self._store.grace_ms)
        try:
            with suppress(OSError):
                if self._term is not None:
                    await self._term.serve(link)
        finally:
            link.abort()

    async def stop(self) -> None:
        router = self._router
        failure = self.tasks.failure
        is_reloading = failure.done() and isinstance(failure.result(), MustReload)
        router.refuse_new(UNAVAILABLE if is_reloading else SHUTTING_DOWN)
        give_up = monotonic() + DRAIN_SECONDS
        while self._term is None and router.destination and not router.is_idle():
            if monotonic() > give_up or self.tasks.failure.done():
                break
            await asyncio.sleep(0.01)
        await self.tasks.cancel()
        if self._links is not None:
            self._links.close()
        if (term := self._term) is not None:
            # A standby can trade at once, which is worth more than a last snapshot.
            handing_over = term.has_standby() or self.tasks.failure.done()
            await term.stop()
            if handing_over:
                self._store.resign()
            await term.close()
        router.detach()
        router.refuse_waiting()

    async def close(self) -> None:
        await self._follower.close()
        if self._term is None or not self.chain.durable or not self._store.holds_lock():
            return
        lease, housekeeper = TaskGroup(), self._term.leader.housekeeper
        lease.start(self._store.keep_lease(self._grace_needed))
        try:
            await housekeeper.snapshot(housekeeper.retention.in_background)
        except (Unreachable, OSError) as error:
            log.warning("stopping with no new snapshot: %s", error)
        finally:
            await lease.cancel()
