"""A leader that seals a recording's blocks at their pace, and then goes on as any other."""

import asyncio
import logging
from datetime import timedelta
from typing import Final

from fairfill.chain.blocks import Head
from fairfill.chain.chain import Chain
from fairfill.engine.rules import RULES_VERSION
from fairfill.files.scenario import Progress
from fairfill.play.recording import RecordedBlock, Recording
from fairfill.play.source import RecordedSource
from fairfill.runtime.config import NodeConfig
from fairfill.sequencer.clock import BlockClock, ShiftedClock
from fairfill.sequencer.leader import Leader
from fairfill.sequencer.requests import KEY_IN_USE, Registration, Request, Submission
from fairfill.sequencer.role import OnSealed
from fairfill.sequencer.sequencer import IDLE_BLOCK_MS
from fairfill.sequencer.sources import Sources
from fairfill.wire.errors import RpcError

# Lets a consumer finish subscribing.
HEAD_START_SECONDS: Final = 1.0
LONG_WAIT_SECONDS: Final = 30

log = logging.getLogger("fairfill")


def lasting(seconds: float) -> timedelta:
    return timedelta(seconds=round(min(seconds, 1e13)))


class Player(Leader):
    def __init__(
        self,
        chain: Chain,
        config: NodeConfig,
        on_sealed: OnSealed,
        recording: Recording,
        speed: float,
    ) -> None:
        self._source = RecordedSource(recording.key_hashes)
        sources = Sources([self._source])
        super().__init__(
            chain, config.sealing, config.retention, on_sealed=on_sealed, sources=sources
        )
        self._recording, self._speed, self._own_sealing = recording, speed, config.sealing
        self._blocks = recording.blocks()
        self._next = next(self._blocks, None)
        self._key_holders = {key_hash: name for name, key_hash in recording.key_hashes.items()}
        self._is_traded_in = False
        self._is_wanted = asyncio.Event()
        self.has_ended = asyncio.Event()
        longest_wait_ms = round(recording.longest_gap_ms / speed)
        if longest_wait_ms > 2 * IDLE_BLOCK_MS and not config.manual_blocks:
            # Clients take a silence of a few times `block_ms` for a dead node.
            self.sealing = self.sealing._replace(block_ms=max(longest_wait_ms, config.block_ms))

    def send(self, request: Request) -> None:
        if isinstance(request, Registration) and (refusal := self._reserved(request)) is not None:
            request.reply(refusal)
            return
        if isinstance(request, Submission | Registration):
            self._is_traded_in |= isinstance(request, Submission)
            # Or a bot that registers before it subscribes would wait for ever.
            self._is_wanted.set()
        super().send(request)

    def _reserved(self, request: Registration) -> RpcError | None:
        name, height = request.op.account, self.chain.head.height
        if (opened := self._recording.opens.get(name, 0)) > height:
            message = f"the recording opens that account at height {opened}; choose another name"
            return RpcError("account_exists", message)
        holder = self._key_holders.get(request.key_hash, name)
        return KEY_IN_USE if self._recording.opens.get(holder, 0) > height else None

    async def skip_to(self, height: int, progress: Progress) -> None:
        """Comes before `start`."""
        while self._next is not None and self.chain.head.height < height:
            await self._play(self._next)
            progress(self.chain.head.height, height)
            await asyncio.sleep(0)

    async def _start_sealing(self) -> None:
        """Its blocks come from `play`, or from `advance`."""

    async def play(self, has_subscriber: asyncio.Event) -> None:
        """Returns after the last block, when the node seals its own."""
        if self._next is None:
            self._end()
        elif self.sealing.manual:
            await self.has_ended.wait()
        else:
            self.tasks.start(self._want_after(has_subscriber))
            await self._is_wanted.wait()
            await self._keep_pace(self._next.params.time)
        if not self.sealing.manual:
            self.tasks.start(self.sequencer.run())

    async def _want_after(self, has_subscriber: asyncio.Event) -> None:
        await has_subscriber.wait()
        self._is_wanted.set()

    async def _keep_pace(self, first_time: int) -> None:
        loop = asyncio.get_running_loop()
        starts = loop.time() + HEAD_START_SECONDS
        while (block := self._next) is not None and not self.queue.is_closed:
            wait = starts + (block.params.time - first_time) / 1000 / self._speed - loop.time()
            if wait > LONG_WAIT_SECONDS:
                log.info(
                    "the block after height %d comes in %s", self.chain.head.height, lasting(wait)
                )
            await asyncio.sleep(max(0, wait))
            await self._play(block)

    async def _seal_by_hand(self, time: int | None) -> Head | None:
        if self._next is None:
            return await super()._seal_by_hand(time)
        return await self._play(self._next)

    async def _play(self, block: RecordedBlock) -> Head | None:
        self._next = next(self._blocks, None)
        params = block.params
        if self._is_traded_in:
            # The hashes have parted anyway, and older rules would refuse some of today's orders.
            params = params._replace(rules=RULES_VERSION)
        head = await self.sequencer.seal_recorded(params, self._source.request(block))
        if head is not None and head.height == self._recording.height:
            self._end()
        return head

    def _end(self) -> None:
        head = self.chain.head
        self.sequencer.block_clock = BlockClock(ShiftedClock(head.time))
        if self.has_ended.is_set():
            return
        self.has_ended.set()
        self.sealing = self._own_sealing
        self.sequencer.sources.active.clear()
        outcome = "; its hash is the recorded one" * (head.hash == self._recording.last_hash)
        if refused := self._source.newly_refused:
            outcome = f"; {refused:,} recorded operations that succeeded then were refused now"
        log.info("played the last block, at height %d%s", head.height, outcome)
