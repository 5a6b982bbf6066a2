"""Sources: what puts operations into blocks from inside the leader, with no connection or key."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field
from itertools import count
from operator import attrgetter
from typing import Final, TypeVar

from fairfill.engine.events import Event
from fairfill.engine.exchange import Result
from fairfill.engine.operations import Operation
from fairfill.engine.state import State

# It reads the state inside the block, yields operations, and is sent their results.
Script = Callable[[State], Generator[Sequence[Operation], list[Result], None]]

T = TypeVar("T")

_ARRIVED: Final = attrgetter("arrived")

log = logging.getLogger("fairfill")


@dataclass(slots=True, eq=False)
class SourceRequest:
    """Operations that run back to back: `ops`, and then those that depend on the state by then."""

    source: "Source"
    arrived: int
    # Requests of one sender never pass each other.
    sender: str
    ops: Sequence[Operation] = ()
    script: Script | None = None
    # It passes all that is queued, as the makers do when a market opens.
    goes_first: bool = False
    has_run: bool = False


class Source(ABC):
    """Times are the chain's. It may keep the state, but read it only in `observe` and a script."""

    def is_due(self, time: int) -> bool:
        """Whether `requests_until` may have any. It is asked at each tick, so it must be quick."""
        return False

    def requests_until(self, time: int) -> list[SourceRequest]:
        """Those that have arrived by then, and were not given before."""
        return []

    @abstractmethod
    def observe(self, events: list[Event]) -> None:
        """Is shown each block, once it is stored."""

    def unsaved(self) -> dict[str, str]:
        """What it must know after a restart, as far as that has changed, under names of its own."""
        return {}

    def key_hash(self, name: str) -> bytes | None:
        """For an account, or the join code, that its operations give a new key."""
        return None


def name_for_account(state: State, name: str, is_own: Callable[[str], bool]) -> str:
    """It is numbered if a stranger has taken the plain one."""
    names = (f"{name}.{number}" if number > 1 else name for number in count(1))
    return next(each for each in names if each not in state.accounts or is_own(each))


def leave_out(source: Source, error: Exception) -> None:
    log.error("%s failed, and is left out from now on", type(source).__name__, exc_info=error)


def stop_run(source: Source, error: Exception) -> None:
    raise error


@dataclass
class Sources:
    """A leader's sources. One that raises is dropped, and `on_failure` is told."""

    active: list[Source] = field(default_factory=list)
    on_failure: Callable[[Source, Exception], None] = leave_out
    # False for a chain that will never be opened again.
    saves: bool = True

    def is_due(self, time: int) -> bool:
        return any(source.is_due(time) for source in self.active)

    def requests_until(self, time: int) -> list[SourceRequest]:
        """In order of arrival."""
        requests: list[SourceRequest] = []
        for source in list(self.active):
            requests += self._ask(source, source.requests_until, time) or ()
        return sorted(requests, key=_ARRIVED)

    def run(
        self,
        request: SourceRequest,
        state: State,
        run_ops: Callable[[Sequence[Operation]], list[Result]],
    ) -> None:
        """What `run_ops` raises is the engine's failure, not the source's, and is not caught."""
        request.has_run = True
        if request.ops:
            run_ops(request.ops)
        if request.script is None or request.source not in self.active:
            return
        steps, results = request.script(state), None
        while (ops := self._ask(request.source, _next_step, steps, results)) is not None:
            results = run_ops(ops)

    def observe(self, events: list[Event]) -> None:
        for source in list(self.active):
            self._ask(source, source.observe, events)

    def unsaved(self) -> dict[str, str]:
        unsaved: dict[str, str] = {}
        for source in list(self.active) if self.saves else ():
            unsaved |= self._ask(source, source.unsaved) or {}
        return unsaved

    def _ask(self, source: Source, method: Callable[..., T], *arguments: object) -> T | None:
        try:
            return method(*arguments)
        except Exception as error:
            self.active.remove(source)
            self.on_failure(source, error)
            return None


def _next_step(
    steps: Generator[Sequence[Operation], list[Result], None], results: list[Result] | None
) -> Sequence[Operation] | None:
    try:
        return next(steps) if results is None else steps.send(results)
    except StopIteration:
        return None
