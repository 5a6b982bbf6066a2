"""Keeps Python's cycle collector from pausing a process that holds many orders."""

import asyncio
import gc
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Final

COLLECT_SECONDS: Final = 0.5
THAW_SECONDS: Final = 60


@contextmanager
def collector_paused() -> Iterator[None]:
    """For a replay. The engine frees what it drops, so collecting would only rescan the book."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def freeze_what_is_loaded() -> None:
    gc.freeze()
    gc.set_threshold(100_000)


class Freezer:
    """Freezes what has survived a few blocks, so that no collection scans it again.

    A frozen cycle is never freed, so a node that `is_small` also thaws now and then.
    """

    def __init__(self, is_small: Callable[[], bool]) -> None:
        self._is_small = is_small
        self._thawed = self._collected = asyncio.get_running_loop().time()

    def after_block(self, _: object) -> None:
        if (now := asyncio.get_running_loop().time()) - self._collected < COLLECT_SECONDS:
            return
        self._collected, thaw = now, False
        if now - self._thawed >= THAW_SECONDS:
            self._thawed, thaw = now, self._is_small()
        # Soon, not now: the block's replies go out first, and its scraps are freed by then.
        asyncio.get_running_loop().call_later(0.001, collect_and_freeze, thaw)


def collect_and_freeze(thaw: bool) -> None:
    if thaw:
        gc.unfreeze()
    gc.collect()
    gc.freeze()
