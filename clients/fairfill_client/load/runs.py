"""What `load --json` wrote, read back, and runs that were made at once added up."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from fairfill_client._text_files import FileError, read_text
from fairfill_client.load.plan import LoadError
from fairfill_client.load.tally import Latencies

# Enough for a run of a day.
LENGTH_MAX = 2**28

Count = Annotated[int, Meta(ge=0, le=10**15)]
Amount = Annotated[float, Meta(ge=0, le=1e15)]
Histogram = list[tuple[Amount, Count]]
Percentiles = dict[str, Amount | None]


class Second(Struct):
    second: Annotated[int, Meta(ge=0, le=10**8)]
    sent: Count
    acknowledged: Count
    latency_ms: Percentiles
    planned: Count = 0
    histogram: Histogram = []


class Run(Struct):
    """The fields that can be compared and added. Those with a default are not in every release."""

    ok: bool
    failures: list[str]
    notes: list[str]
    url: str
    traders: Count
    target_rate: Amount
    seconds: Amount
    planned: Count
    sent: Count
    acknowledged: Count
    refused: dict[str, Count]
    rejected: dict[str, Count]
    unanswered: Count
    rate: Amount
    latency_ms: Percentiles
    stream_latency_ms: Percentiles
    started: Count | None = None
    histogram: Histogram = []
    stream_histogram: Histogram = []
    series: list[Second] = []


def read_run(path: Path) -> Run:
    try:
        return msgspec.json.decode(read_text(path, LENGTH_MAX), type=Run)
    except FileError as error:
        raise LoadError(f"cannot read {path}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise LoadError(f"{path} is not what `fairfill load --json` writes: {error}") from None


def merge(runs: dict[str, Run]) -> Run:
    """Percentiles come from the summed histograms. Seconds are lined up by the machines' clocks."""
    starts: dict[str, int] = {}
    for name, run in runs.items():
        if run.started is None:
            raise LoadError(
                f"{name} is from a release that kept no histogram, so it cannot be merged"
            )
        for other in starts:
            if runs[other] == run:
                raise LoadError(f"{name} and {other} are the same run")
        starts[name] = run.started
    ends = {name: starts[name] + run.seconds * 1000 for name, run in runs.items()}
    late, early = max(starts, key=starts.__getitem__), min(ends, key=ends.__getitem__)
    if starts[late] >= ends[early]:
        raise LoadError(
            f"{late} began {(starts[late] - ends[early]) / 1000:,.0f} s after {early} ended; "
            "check the machines' clocks, or compare the runs without --merge"
        )
    first, each = min(starts.values()), list(runs.values())
    seconds: dict[int, list[Second]] = {}
    for name, run in runs.items():
        for second in run.series:
            at = second.second + round((starts[name] - first) / 1000)
            seconds.setdefault(at, []).append(second)
    latency = Latencies.of(*(run.histogram for run in each))
    stream_latency = Latencies.of(*(run.stream_histogram for run in each))
    acknowledged = sum(run.acknowledged for run in each)
    # A run's rate is over its own time, and the runs overlap only in part.
    span = max(
        (starts[name] - first) / 1000 + (run.acknowledged / run.rate if run.rate else run.seconds)
        for name, run in runs.items()
    )
    return Run(
        ok=all(run.ok for run in each),
        failures=[f"{name}: {text}" for name, run in runs.items() for text in run.failures],
        notes=[f"{name}: {text}" for name, run in runs.items() for text in run.notes],
        url=",".join(dict.fromkeys(url for run in each for url in run.url.split(","))),
        traders=sum(run.traders for run in each),
        target_rate=sum(run.target_rate for run in each),
        seconds=(max(ends.values()) - first) / 1000,
        planned=sum(run.planned for run in each),
        sent=sum(run.sent for run in each),
        acknowledged=acknowledged,
        refused=dict(sum((Counter(run.refused) for run in each), Counter[str]())),
        rejected=dict(sum((Counter(run.rejected) for run in each), Counter[str]())),
        unanswered=sum(run.unanswered for run in each),
        rate=round(acknowledged / (span or 1), 1),
        latency_ms=latency.summary(),
        stream_latency_ms=stream_latency.summary(),
        started=first,
        histogram=latency.histogram(),
        stream_histogram=stream_latency.histogram(),
        series=[_add_seconds(at, seconds[at]) for at in sorted(seconds)],
    )


def _add_seconds(at: int, seconds: list[Second]) -> Second:
    latency = Latencies.of(*(second.histogram for second in seconds))
    return Second(
        second=at,
        sent=sum(second.sent for second in seconds),
        acknowledged=sum(second.acknowledged for second in seconds),
        latency_ms=latency.summary(),
        planned=sum(second.planned for second in seconds),
        histogram=latency.histogram(),
    )
