"""Runs a load test: starts the workers, gives them schedules, and gathers what they count.

Even one worker is a process of its own, so that drawing the terminal never delays a request.
"""

import asyncio
import secrets
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from threading import Event
from time import perf_counter
from typing import Any, Final

from fairfill_client.connection import Connection, Json
from fairfill_client.load import worker
from fairfill_client.load.outcome import LoadResult, Step
from fairfill_client.load.pipes import WorkerProcess
from fairfill_client.load.plan import LoadError, Plan
from fairfill_client.load.schedule import Schedule
from fairfill_client.load.search import next_rate
from fairfill_client.load.tally import Checks, Tally

# Time for every worker to hear of a schedule before it starts.
LEAD_SECONDS: Final = 0.1
POLL_SECONDS: Final = 0.1
EXIT_SECONDS: Final = 3.0
# With no --max-p99, a search allows this many block intervals, and at least so many ms.
SEARCH_P99_BLOCKS: Final = 2.5
SEARCH_P99_MS_MIN: Final = 250.0


def run_load(plan: Plan, on_progress: Callable[[LoadResult], None], stop: Event) -> LoadResult:
    """Raises `ClientError` if the test cannot start. What goes wrong later is in the outcome.

    Setting `stop` ends the sending early; what was sent is still awaited and checked.
    """
    info, *others = [asyncio.run(_fetch_info(plan, url)) for url in plan.urls]
    for each in (info, *others):
        plan.check_against(each)
    for url, other in zip(plan.urls[1:], others, strict=True):
        if other["chain"] != info["chain"]:
            raise LoadError(
                f"{url} has another chain than {plan.urls[0]}; give one cluster's nodes"
            )
    if plan.find_max and plan.p99_ms_max is None:
        usual = max(SEARCH_P99_MS_MIN, SEARCH_P99_BLOCKS * info["block_ms"])
        plan = replace(plan, p99_ms_max=usual)
    coordinator = _Coordinator(LoadResult(plan, info), on_progress, stop)
    try:
        coordinator.run()
    except BaseException:
        coordinator.end_workers(patience_seconds=0.0)
        raise
    coordinator.end_workers(EXIT_SECONDS)
    return coordinator.outcome


async def _fetch_info(plan: Plan, url: str) -> Json:
    try:
        async with asyncio.timeout(plan.timeout_seconds):
            connection = await Connection.open(url, timeout=plan.timeout_seconds * 2)
            async with connection:
                info = await connection.call("info")
    except TimeoutError:
        raise LoadError(f"{url} did not answer in {plan.timeout_seconds:g} s") from None
    if not (isinstance(info, dict) and {"limits", "faucet", "manual_blocks"} <= info.keys()):
        raise LoadError(f"{url} is not a fairfill node")
    return info


class _Coordinator:
    def __init__(
        self, outcome: LoadResult, on_progress: Callable[[LoadResult], None], stop: Event
    ) -> None:
        self.outcome = outcome
        self._on_progress = on_progress
        self._stop = stop
        self._processes: list[WorkerProcess] = []
        self._inbox: SimpleQueue[tuple[int, Any]] = SimpleQueue()
        # The workers that have not failed, and those of them that are still running a command.
        self._alive: set[int] = set()
        self._busy: set[int] = set()
        self._finishing = False
        self._checks: dict[int, Checks] = {}

    def run(self) -> None:
        outcome, plan = self.outcome, self.outcome.plan
        self._start_workers()
        self._gather(None)
        if plan.warm_up_seconds:
            self._warm_up()
        held_by_rate: dict[float, bool] = {}
        rate: float | None = plan.rate
        while rate is not None and not (outcome.fatal_errors or outcome.interrupted):
            schedule = Schedule(0.0, rate, plan.seconds, 1, plan.stages)
            held_by_rate[rate] = self._step(schedule).holds(plan.p99_ms_max or 0.0)
            rate = next_rate(held_by_rate) if plan.find_max else None
        outcome.phase = "comparing the traders' books with the node's"
        self._finishing = True
        self._broadcast(worker.FINISH)
        self._gather(None)
        for checks in self._checks.values():
            outcome.checks.add(checks)

    def end_workers(self, patience_seconds: float) -> None:
        for process in self._processes:
            process.end(patience_seconds)

    def _start_workers(self) -> None:
        plan, tag = self.outcome.plan, f"{secrets.token_hex(4)}-"
        for index in range(plan.workers):
            self._processes.append(WorkerProcess(index, self._inbox))
            self._processes[index].pipes.send((plan, self.outcome.info, index, tag))
            self._alive.add(index)

    def _warm_up(self) -> None:
        """At the first rate above zero. Its figures count only if the test ends in it."""
        outcome, plan = self.outcome, self.outcome.plan
        rate = plan.rate or next(stage.rate for stage in plan.stages if stage.rate)
        self._step(Schedule(0.0, rate, plan.warm_up_seconds, 1, is_warm_up=True))
        if not (outcome.fatal_errors or outcome.interrupted):
            outcome.steps.clear()

    def _step(self, schedule: Schedule) -> Step:
        """Gives the schedule its start and its batch, and runs it."""
        outcome, plan = self.outcome, self.outcome.plan
        batch = plan.batch(schedule.peak_rate, outcome.info)
        schedule = replace(schedule, start=perf_counter() + LEAD_SECONDS, batch=batch)
        step = Step(schedule, plan.workers)
        outcome.steps.append(step)
        outcome.phase = ""
        self._broadcast(schedule)
        self._gather(step)
        step.close()
        step.cut_short = step.total.sent < schedule.ops
        return step

    def _broadcast(self, command: Schedule | str) -> None:
        for index in self._alive:
            self._processes[index].pipes.send(command)

    def _gather(self, step: Step | None) -> None:
        """Receives until every worker is done with its command."""
        outcome, self._busy = self.outcome, set(self._alive)
        while self._busy:
            with suppress(Empty):
                self._receive(*self._inbox.get(timeout=POLL_SECONDS), step)
            if not outcome.steps and self._stop.is_set():
                raise KeyboardInterrupt
            if not outcome.steps and outcome.fatal_errors:
                raise LoadError(outcome.fatal_errors[0])
            if step is not None and self._stop.is_set() and not outcome.interrupted:
                outcome.interrupted = True
                outcome.phase = "waiting for the last replies; Ctrl-C again quits"
                self._broadcast(worker.STOP_SENDING)
            self._on_progress(outcome)

    def _receive(
        self, index: int, message: Tally | worker.CommandDone | None, step: Step | None
    ) -> None:
        if message is None:
            # A worker exits only after a failure or its last command. Any other exit is a crash.
            if index in self._busy or (index in self._alive and not self._finishing):
                self._worker_failed(index, f"generator process {index} died")
        elif isinstance(message, worker.CommandDone):
            self._busy.discard(index)
            self._checks[index] = message.checks
            self.outcome.scenario = message.scenario
            if message.failure is not None:
                self._worker_failed(index, message.failure)
        elif step is not None:
            step.add(index, message)

    def _worker_failed(self, index: int, why: str) -> None:
        self._alive.discard(index)
        self._busy.discard(index)
        self.outcome.fatal_errors.append(why)
        self._broadcast(worker.STOP_SENDING)
