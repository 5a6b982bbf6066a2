"""Charges an address for the node's time that its requests take."""

from collections.abc import Awaitable, Coroutine, Generator
from time import perf_counter
from typing import Any, Generic, TypeVar, cast

from fairfill.server.allowances import Bucket

T = TypeVar("T")


def metered(work_ms: Bucket, coroutine: Coroutine[Any, Any, T]) -> Awaitable[T]:
    """Counts only the time for which the coroutine runs, not that spent waiting."""
    return _Metered(work_ms, coroutine) if work_ms.limit else coroutine


class _Metered(Generic[T]):
    def __init__(self, work_ms: Bucket, coroutine: Coroutine[Any, Any, T]) -> None:
        self.work_ms = work_ms
        self.coroutine = coroutine

    def __await__(self) -> Generator[Any, None, T]:
        thrown: BaseException | None = None
        while True:
            started = perf_counter()
            try:
                awaited = self.coroutine.throw(thrown) if thrown else self.coroutine.send(None)
            except StopIteration as end:
                return cast(T, end.value)
            finally:
                thrown = None
                self.work_ms.charge((perf_counter() - started) * 1000)
            try:
                yield awaited
            except BaseException as error:
                thrown = error
