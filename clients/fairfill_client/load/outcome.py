"""The workers' tallies put together, and the verdict on them."""

from dataclasses import dataclass, field
from time import perf_counter, time
from typing import Final, NamedTuple

from fairfill_client.connection import Json
from fairfill_client.load.plan import Plan
from fairfill_client.load.schedule import Schedule
from fairfill_client.load.tally import SLICE_SECONDS, Checks, Tally
from fairfill_client.traders import SCENARIOS

# A generator whose p99 lag is above this was late enough to change what it measured.
LAG_MS_MAX: Final = 25.0
# A second's own histogram is kept to within 1.6%, or a long run's JSON would be huge.
SECOND_BITS: Final = 7


class Point(NamedTuple):
    """One slice of the timeline. The three counts of operations are for a second."""

    seconds: float
    planned: float
    sent: float
    acknowledged: float
    p50: float | None
    p99: float | None
    max: float | None
    margin_calls: int
    called: int
    prices: dict[str, float]


class Step:
    """One schedule's measurements. A plain run has one step, and `--find-max` several."""

    def __init__(self, schedule: Schedule, workers: int) -> None:
        self.schedule = schedule
        self.total = Tally()
        self.points: list[Point] = []
        self.series: list[Json] = []
        self.started_ms = round((time() + schedule.start - perf_counter()) * 1000)
        self.cut_short = False
        self._second = Tally()
        self._slices: dict[int, Tally] = {}
        self._reached = [-1] * workers

    def add(self, worker: int, tally: Tally) -> None:
        self.total.add(tally)
        self._slices.setdefault(tally.index, Tally()).add(tally)
        self._reached[worker] = tally.index
        self._plot_until(min(self._reached))

    def close(self) -> None:
        self._plot_until(max(self._reached))
        if len(self.points) * SLICE_SECONDS > len(self.series):
            self._end_second()

    @property
    def p99(self) -> float | None:
        return self.total.latency.milliseconds([99.0])[0]

    @property
    def fell_behind(self) -> bool:
        return (self.total.lag.milliseconds([99.0])[0] or 0.0) > LAG_MS_MAX

    @property
    def sending_seconds(self) -> float:
        planned = SLICE_SECONDS if self.cut_short else self.schedule.seconds
        return max(planned, self.total.last_send)

    @property
    def rate(self) -> float:
        """Over the time from the first reply to the last, where that is longer than sending."""
        total = self.total
        return total.acknowledged / max(self.sending_seconds, total.last_reply - total.first_reply)

    def holds(self, p99_ms_max: float) -> bool:
        complete = self.total.acknowledged == self.schedule.ops
        return complete and (self.p99 or 0.0) <= p99_ms_max

    def _plot_until(self, last: int) -> None:
        for index in range(len(self.points), last + 1):
            tally = self._slices.pop(index, None) or Tally()
            p50, p99, most = tally.latency.milliseconds([50.0, 99.0, 100.0])
            sent, acknowledged = tally.sent / SLICE_SECONDS, tally.acknowledged / SLICE_SECONDS
            market = (tally.margin_calls, tally.called, tally.prices)
            seconds = (index + 1) * SLICE_SECONDS
            planned = self._planned(seconds - SLICE_SECONDS, seconds) / SLICE_SECONDS
            self.points.append(Point(seconds, planned, sent, acknowledged, p50, p99, most, *market))
            self._second.add(tally)
            if seconds.is_integer():
                self._end_second()

    def _planned(self, start: float, end: float) -> float:
        return self.schedule.ops_until(end) - self.schedule.ops_until(start)

    def _end_second(self) -> None:
        second, tally, self._second = len(self.series), self._second, Tally()
        self.series.append(
            {
                "second": second,
                "planned": round(self._planned(second, second + 1)),
                "sent": tally.sent,
                "acknowledged": tally.acknowledged,
                "latency_ms": tally.latency.summary(),
                "histogram": tally.latency.histogram(SECOND_BITS),
            }
        )


@dataclass
class LoadResult:
    plan: Plan
    info: Json
    phase: str = "registering the traders"
    scenario: str = "calm"
    steps: list[Step] = field(default_factory=list)
    checks: Checks = field(default_factory=Checks)
    # Why the test could not go on.
    fatal_errors: list[str] = field(default_factory=list)
    interrupted: bool = False

    @property
    def best(self) -> Step | None:
        limit = self.plan.p99_ms_max or float("inf")
        held = [step for step in self.steps if step.holds(limit)]
        return max(held, key=lambda step: step.schedule.rate, default=None)

    @property
    def headline(self) -> Step:
        """The step that the figures describe."""
        return self.best or self.steps[-1]

    def summary(self) -> Json:
        """What `--json` prints."""
        plan, step, checks = self.plan, self.headline, self.checks
        total, failures = step.total, self._failures()
        return {
            "ok": not failures,
            "failures": failures,
            "notes": self._notes(),
            "url": plan.url,
            "node": {key: self.info[key] for key in ("version", "role", "compiled", "block_ms")},
            "traders": plan.traders,
            "connections": plan.connections,
            "subscribers": plan.subscribers,
            "workers": plan.workers,
            "ops_per_submit": step.schedule.batch,
            "scenario": self.scenario,
            "seed": plan.seed,
            "target_rate": step.schedule.peak_rate,
            "seconds": step.schedule.seconds,
            "stages": [stage._asdict() for stage in plan.stages],
            "warm_up_seconds": plan.warm_up_seconds,
            "started": step.started_ms,
            "planned": step.schedule.ops,
            "sent": total.sent,
            "acknowledged": total.acknowledged,
            "refused": dict(total.refused.most_common()),
            "rejected": dict(total.rejected.most_common()),
            "unanswered": total.unanswered,
            "rate": round(step.rate, 1),
            "latency_ms": total.latency.summary(),
            "stream_latency_ms": total.stream_latency.summary(),
            "longest_idle_seconds": round(total.longest_idle, 3),
            "generator": {
                "fell_behind": step.fell_behind,
                "lag_ms": total.lag.summary(),
                "offered_rate": round(total.sent / step.sending_seconds, 1),
                "cpu_seconds": round(total.cpu_seconds, 3),
            },
            "market": {
                "trades": total.trades,
                "margin_calls": total.margin_calls,
                "feeds": total.feeds,
            },
            "checks": {
                "checksums": checks.checksums,
                "stream_messages": checks.stream_messages,
                "accounts": checks.accounts,
                "mismatches": dict(checks.mismatches),
                "examples": checks.examples,
            },
            "find_max": self._search() if plan.find_max else None,
            "histogram": total.latency.histogram(),
            "stream_histogram": total.stream_latency.histogram(),
            "lag_histogram": total.lag.histogram(),
            "series": step.series,
        }

    def _search(self) -> Json:
        limit, best = self.plan.p99_ms_max or 0.0, self.best
        steps = [
            {
                "target_rate": step.schedule.rate,
                "rate": round(step.rate, 1),
                "p99": step.p99,
                "held": step.holds(limit),
                "fell_behind": step.fell_behind,
            }
            for step in self.steps
        ]
        return {"rate": best and best.schedule.rate, "max_p99": limit, "steps": steps}

    def _failures(self) -> list[str]:
        step, limit = self.headline, self.plan.p99_ms_max
        failures = list(dict.fromkeys(self.fatal_errors))
        if self.interrupted:
            failures.append("interrupted before the end")
        if unanswered := sum(each.total.unanswered for each in self.steps):
            failures.append(f"{unanswered:,} operations were never answered, and may have run")
        failures += _rejections(step.total)
        if self.checks.mismatches:
            kinds = ", ".join(f"{count:,} {kind}" for kind, count in self.checks.mismatches.items())
            failures.append(f"mismatches ({kinds}); the first: {self.checks.examples[0]}")
        if limit is not None and (step.p99 or 0.0) > limit:
            what = "no rate held: at the last tried, " if self.plan.find_max else ""
            failures.append(f"{what}the p99 is {step.p99:,.1f} ms, above --max-p99 {limit:g}")
        return failures

    def _notes(self) -> list[str]:
        step, limits = self.headline, self.info["limits"]
        notes = ["it ended in the warm-up, so the figures are of that"] * step.schedule.is_warm_up
        if step.total.held_back:
            notes.append("the node owed so many replies that sending had to wait for it")
        elif step.fell_behind:
            notes.append(
                "the generator fell behind its schedule, and the latencies include its own delay: "
                "add --workers, raise --ops-per-submit, or give it cores of its own"
            )
        above = [each for each in self.steps if each.schedule.rate > step.schedule.rate]
        if self.best and above:
            ceiling = min(above, key=lambda each: each.schedule.rate)
            at = f"at {ceiling.schedule.rate:,.0f} a second"
            notes += [f"{at}, {rejection}" for rejection in _rejections(ceiling.total)]
            if ceiling.fell_behind:
                notes.append(f"{at} the generator fell behind, so the node may hold more")
        if limits["ops_per_second"] or limits["work_ms_per_second"]:
            notes.append("the node rate-limits each address, so this may measure its limits")
        if step.schedule.ops < self.plan.traders:
            notes.append("there were fewer operations than traders, so some never acted")
        if SCENARIOS[self.scenario].shake and not self.plan.keys:
            notes.append(f"without --keys the {self.scenario} moves no feed, and calls no position")
        return notes


def _rejections(total: Tally) -> list[str]:
    return [
        f"the node rejected {count:,} operations: {total.rejections[reason]} ({reason})"
        for reason, count in total.rejected.most_common()
    ]
