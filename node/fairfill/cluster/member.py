"""A node of a cluster. It follows the log, and unless it is a gateway it leads when it can."""

import asyncio
import logging
import secrets
import socket
from collections.abc import Callable
from contextlib import suppress
from time import monotonic
from typing import Final, NamedTuple

import msgspec

from fairfill.chain.chain import Chain, Head
from fairfill.chain.recovery import open_chain
from fairfill.cluster.database import ClusterStore, LeaderRecord, lost_blocks
from fairfill.cluster.following import POLL_SECONDS, Follower, PrunedPast
from fairfill.cluster.forwarding import Forwarding
from fairfill.cluster.link import Link
from fairfill.cluster.router import Router
from fairfill.cluster.term import Term
from fairfill.sequencer.housekeeping import Retention
from fairfill.sequencer.leader import Background, Leader, Role, Sealing
from fairfill.sequencer.requests import Answer
from fairfill.store.postgres_session import Unreachable
from fairfill.wire.errors import RpcError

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


class Member(Role):
    def __init__(
        self, store: ClusterStore, chain: Chain, sealing: Sealing, candidacy: Candidacy | None
    ) -> None:
        self.chain = chain
        self.background = Background()
        self.on_sealed = lambda running, storing: None
        role = "gateway" if candidacy is None else "standby"
        self.intake = self._router = Router(chain, role, sealing.limits.queued_ops_max)
        self._store = store
        self._sealing = sealing
        self._candidacy = candidacy
        self._ready = asyncio.Event()
        self._follower = Follower(store.url, self._router.after_block)
        self._forwarding = Forwarding(self._router, self.background, self._ready)
        self._term: Term | None = None
        self._links: asyncio.Server | None = None
        self._adopted: Sealing | None = None
        self._cut_off = False
        self._must_reload = False
        self._stood = self._evicted = 0.0
        store.on_oldest = self._note_oldest

    def _note_oldest(self, height: int) -> None:
        self.chain.oldest_height = max(self.chain.oldest_height, height)

    async def start(self) -> None:
        if self._candidacy is not None:
            listener = self._candidacy.listener.dup()
            self._links = await asyncio.start_server(self._serve_link, sock=listener)
        self.background.failure.add_done_callback(lambda _: self._ready.set())
        self.background.start(self._run())
        self.background.start(self._watch())
        await self._ready.wait()
        if self.background.failure.done():
            raise self.background.failure.result()

    def trouble(self) -> str | None:
        if self._term is not None:
            return None if self._store.is_leased() else "database_unreachable"
        if self._cut_off:
            return "database_unreachable"
        if self._follower.is_behind():
            return "behind"
        return "no_leader" if self._router.destination is None else None

    def catch_up(self, then: Callable[[], object]) -> bool:
        if self._term is not None or self._cut_off or self._follower.is_behind():
            return False
        self._follower.when_level(then)
        return True

    async def advance(self, time: int | None) -> Head:
        answered: asyncio.Future[Answer | RpcError] = asyncio.get_running_loop().create_future()
        self._router.advance(time, answered.set_result)
        if isinstance(answer := await asyncio.shield(answered), RpcError):
            raise answer.with_traceback(None)
        return msgspec.json.decode(answer.results, type=Head)

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(POLL_SECONDS)
            self._router.refuse_overdue()
            if self._cut_off or self._follower.is_behind():
                self._follower.release_waiters()

    async def _run(self) -> None:
        while True:
            try:
                if self._must_reload or not self.chain.durable:
                    await self._reload()
                await self._follow()
            except PrunedPast:
                log.warning("the blocks after height %d are pruned", self.chain.head.height)
                self._must_reload = True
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
        notice = self._follower.notice
        own = None if self._candidacy is None else await self._stand(self._candidacy, notice)
        if self._cut_off:
            log.info("the database answers again")
            self._cut_off = False
        if own is not None and self._candidacy is not None:
            await self._lead(own, self._candidacy.retention)
            return
        if notice is not None:
            self._adopt(notice.sealing)
        elif self._candidacy is None:
            self._ready.set()
        await self._forwarding.aim(notice)
        await self._follower.wait_for_news()

    async def _stand(
        self, candidacy: Candidacy, current: LeaderRecord | None
    ) -> LeaderRecord | None:
        now, store = monotonic(), self._store
        if now - self._stood < STAND_SECONDS:
            return None
        self._stood = now
        port = candidacy.listener.getsockname()[1]
        own = LeaderRecord(
            candidacy.host, port, secrets.token_bytes(32), store.lease_ms, self._sealing
        )
        if await store.stand(own):
            return own
        if current is not None and now - self._evicted > EVICT_SECONDS:
            self._evicted = now
            await store.evict_silent_leader(current.lease_ms)
        return None

    def _adopt(self, sealing: Sealing) -> None:
        if sealing != self._adopted:
            self._adopted = sealing
            self.host.adopt(sealing)

    async def _lead(self, notice: LeaderRecord, retention: Retention) -> None:
        await self._forwarding.aim(None)
        await self._follower.catch_up(self.chain)
        await self._inherit_snapshot()
        await self._follower.close()
        leader = Leader(self.chain, *self._sealing, retention)
        leader.on_sealed = lambda running, storing: self.on_sealed(running, storing)
        # After a pause, a block begun before the news of a successor would spoil the copy.
        leader.sequencer.may_seal = self._store.is_leased
        self._term = term = Term(leader, notice.secret)
        self._router.role = "leader"
        self._adopt(self._sealing)
        log.info("leading from height %d", self.chain.head.height)
        try:
            leader.background.start(self._store.keep_lease())
            await leader.start()
            self._router.attach(term)
            self._ready.set()
            raise await asyncio.shield(leader.background.failure)
        except Unreachable as error:
            log.warning("stepping down at height %d: %s", self.chain.head.height, error)
        await term.stop()
        self._store.resign()
        self._router.detach()
        self._router.role, self._term = "standby", None
        await term.close()

    async def _inherit_snapshot(self) -> None:
        """Earlier leaders have taken snapshots since this copy was loaded."""
        chain, heights = self.chain, await self._store.snapshot_heights()
        if heights and chain.snapshot.height < heights[0] <= chain.head.height:
            for row in await self._store.blocks(heights[0], 1):
                since, followed = (chain.head.height - s.height for s in (row, chain.snapshot))
                chain.ops_since_snapshot = chain.ops_since_snapshot * since // followed
                chain.snapshot = Head.of(row)

    async def _serve_link(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        link = Link(reader, writer)
        try:
            with suppress(OSError):
                if self._term is not None:
                    await self._term.serve(link)
        finally:
            link.abort()

    async def _reload(self) -> None:
        """The copy holds a block that the chain does not, or lacks some that are pruned."""
        self._must_reload = True
        await self._forwarding.aim(None)
        self._router.refuse_waiting()
        await self.host.withdraw()
        self._router.refuse_waiting()
        chain, published = await load_chain(self._store), self.chain.head.height
        if chain.id != self.chain.id or chain.head.height < published:
            raise lost_blocks(self._store.name, published)
        self.chain = self._router.chain = chain
        self._must_reload = False
        await self.host.resume()
        log.info("loaded the chain again, at height %d", self.chain.head.height)

    async def stop(self) -> None:
        router = self._router
        router.refuse_new()
        give_up = monotonic() + DRAIN_SECONDS
        while self._term is None and router.destination and not router.is_idle():
            if monotonic() > give_up or self.background.failure.done():
                break
            await asyncio.sleep(0.01)
        await self.background.cancel()
        if self._links is not None:
            self._links.close()
        if (term := self._term) is not None:
            # A standby can trade at once, which is worth more than a last snapshot.
            handing_over = term.has_standby() or self.background.failure.done()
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
        lease, housekeeper = Background(), self._term.leader.housekeeper
        lease.start(self._store.keep_lease())
        try:
            await housekeeper.snapshot(housekeeper.in_background)
        except (Unreachable, OSError) as error:
            log.warning("stopping with no new snapshot: %s", error)
        finally:
            await lease.cancel()
