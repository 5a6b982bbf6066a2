"""Charges an address for the node's time that its requests take."""

from collections.abc import Callable, Coroutine, Generator
from types import coroutine
from typing import Any

from fairfill.server.allowances import Bucket


@coroutine
def metered(
    work_ms: Bucket, work: Coroutine[Any, Any, None], now: Callable[[], float]
) -> Generator[Any, None, None]:
    """Counts only the time for which the coroutine runs, not that spent waiting."""
    thrown: BaseException | None = None
    while True:
        started = now()
        try:
            awaited = work.throw(thrown) if thrown else work.send(None)
        except StopIteration:
            return
        finally:
            thrown = None
            work_ms.charge((now() - started) * 1000)
        try:
            yield awaited
        except BaseException as error:
            thrown = error
