"""Keeps a follower linked to whichever leader the database names."""

import asyncio
import logging
from typing import Final

from fairfill.cluster.database import LeaderRecord
from fairfill.cluster.link import Hello, OtherVersion
from fairfill.cluster.router import Router
from fairfill.cluster.uplink import Uplink
from fairfill.tasks import TaskGroup

RETRY_SECONDS: Final = 0.05
# A failover takes fewer tries than this, and is not worth a warning.
QUIET_TRIES: Final = 40

log = logging.getLogger("fairfill")


class Forwarding:
    def __init__(
        self, router: Router, tasks: TaskGroup, hello: Hello, on_tried: asyncio.Event
    ) -> None:
        self._router = router
        self._tasks = tasks
        self._on_tried = on_tried
        self._hello = hello
        self._leader: LeaderRecord | None = None
        self._task: asyncio.Task[None] | None = None

    async def aim(self, leader: LeaderRecord | None) -> None:
        """On return, all that went to an earlier leader has been answered or is held."""
        if (leader and leader.secret) == (self._leader and self._leader.secret):
            self._leader = leader
            return
        if self._task is not None:
            self._task.cancel()
            await asyncio.wait([self._task])
        self._leader = leader
        self._task = None if leader is None else self._tasks.start(self._stay_linked(leader))

    def _grace_ms(self) -> int:
        return 0 if self._leader is None else self._leader.grace_ms

    async def _stay_linked(self, leader: LeaderRecord) -> None:
        failures, is_told, address = 0, False, f"{leader.host}:{leader.port}"
        while True:
            try:
                uplink = await Uplink.connect(leader, self._hello, self._grace_ms)
            except OSError as error:
                failures += 1
                if isinstance(error, OtherVersion):
                    if not is_told:
                        log.error("cannot submit through the leader at %s: %s", address, error)
                    is_told = True
                elif failures == QUIET_TRIES:
                    log.warning(
                        "cannot reach the leader at %s (%s); if it runs, check its --advertise",
                        address,
                        error.strerror or str(error) or "no answer in time",
                    )
            else:
                failures = 0
                log.info("forwarding to the leader at %s", address)
                await self._forward(uplink)
            self._on_tried.set()
            await asyncio.sleep(RETRY_SECONDS)

    async def _forward(self, uplink: Uplink) -> None:
        self._router.attach(uplink)
        self._on_tried.set()
        try:
            await uplink.run()
        except OSError as error:
            log.warning("lost the leader (%s)", error.strerror or error)
        finally:
            self._router.detach()
