"""Keeps Python's cycle collector from pausing a node that holds many orders."""

import asyncio
import gc
from collections.abc import Sized
from time import monotonic
from typing import Final

from fairfill.chain.chain import Chain, Published

COLLECT_SECONDS: Final = 0.5
THAW_SECONDS: Final = 60
# Below this many orders, accounts and connections, a full collection is a short pause.
THAW_OBJECTS_MAX: Final = 30_000


class Collector:
    """Freezes what has survived a few blocks, so that no collection scans it again.

    A frozen cycle is never freed, so a node that is small enough also thaws now and then.
    """

    def __init__(self, chain: Chain, connections: Sized) -> None:
        self.chain = chain
        self.connections = connections
        self._thawed = self._collected = monotonic()
        gc.freeze()
        gc.set_threshold(100_000)
        chain.listeners.append(self._after_block)

    def _after_block(self, published: Published) -> None:
        # Soon, not now: the block's replies go out first, and its scraps are freed by then.
        if (now := monotonic()) - self._collected >= COLLECT_SECONDS:
            self._collected = now
            asyncio.get_running_loop().call_later(0.001, self._collect)

    def _collect(self) -> None:
        if monotonic() - self._thawed >= THAW_SECONDS:
            self._thawed = monotonic()
            if self._size() < THAW_OBJECTS_MAX:
                gc.unfreeze()
        gc.collect()
        gc.freeze()

    def _size(self) -> int:
        state = self.chain.state
        size = 10 * (len(state.accounts) + len(self.connections))
        if size < THAW_OBJECTS_MAX:
            size += sum(account.order_count for account in state.accounts.values())
        return size
