"""`fairfill report`: the page that lays runs over each other."""

from collections.abc import Callable
from statistics import fmean
from typing import Final

from msgspec.structs import replace

from fairfill_client.load import wording
from fairfill_client.load.page import page, table
from fairfill_client.load.plots import PlotLine, figure, percentile_figure, thinned, time_ticks
from fairfill_client.load.runs import Run, Second
from fairfill_client.load.tally import PERCENTILES, Latencies

HEADINGS: Final = (
    *("run", "", "traders", "seconds", "acknowledged", "a second", "refused"),
    *(f"{name}, ms" for name in wording.LATENCY_HEADINGS[1:]),
)


def render_comparison(runs: dict[str, Run]) -> str:
    remarks = [
        (kind, f"{name}: {text}" if len(runs) > 1 else text)
        for name, run in runs.items()
        for kind, texts in (("failure", run.failures), ("note", run.notes), ("note", _lacks(run)))
        for text in texts
    ]
    rows = [_row(name, run) for name, run in runs.items()]
    plotted = {name: run for name, run in runs.items() if run.series} or runs
    percentiles = [(name, Latencies.of(run.histogram), False) for name, run in plotted.items()]
    body = [
        f'<div class="wide">{table(HEADINGS, rows)}</div><main>',
        *_figures(plotted),
        percentile_figure("Acknowledgement percentiles, ms", percentiles),
        "</main>",
        table((), [(name, run.url) for name, run in runs.items()]),
    ]
    heading = "Load test" if len(runs) == 1 else f"{len(runs)} load tests"
    return page("fairfill report", heading, remarks, body)


def _lacks(run: Run) -> list[str]:
    return [] if run.series else ["it has no series, so it is in the table and in no plot"]


def _row(name: str, run: Run) -> list[str]:
    counts = run.traders, run.seconds, run.acknowledged, run.rate, sum(run.refused.values())
    return [
        *(name, "passed" if run.ok else "failed"),
        *(f"{count:,.0f}" for count in counts),
        *(wording.milliseconds(run.latency_ms.get(share)) for share in PERCENTILES),
    ]


def _line(
    label: str,
    run: Run,
    read: Callable[[Second], float | None],
    thin: Callable[[list[float]], float],
) -> PlotLine:
    """A second's point stands in its middle."""
    return thinned(PlotLine(label, [(each.second + 0.5, read(each)) for each in run.series]), thin)


def _figures(runs: dict[str, Run]) -> list[str]:
    ends = [second.second + 1 for run in runs.values() for second in run.series]
    ticks = time_ticks(max(ends, default=1))
    throughput = []
    for colour, (name, run) in enumerate(runs.items()):
        # The last replies come early in a last second, whose rate would look like a collapse.
        is_cut = run.series[1:] and not run.series[-1].planned
        whole = replace(run, series=run.series[:-1]) if is_cut else run
        sent = _line(f"{name}, sent", whole, lambda second: second.sent, fmean)
        done = _line(name, whole, lambda second: second.acknowledged, fmean)
        throughput += [done._replace(colour=colour), sent._replace(colour=colour, dashed=True)]
    plans = [
        _line("planned rate (right)", run, lambda second: second.planned, fmean)
        for run in runs.values()
    ]
    # Behind several runs it would mislead unless it is the plan of each. Late replies add seconds.
    shapes = {tuple(point for point in plan.points if point[1]) for plan in plans}
    backdrop = plans[0] if len(shapes) == 1 and all(shapes) else None

    def latency(share: str) -> str:
        lines = [_line(n, r, lambda s: s.latency_ms.get(share), max) for n, r in runs.items()]
        title, when = f"Acknowledgement {share}, ms", "seconds, when the reply came"
        return figure(title, when, lines, ticks, backdrop=backdrop)

    acknowledged = figure("Acknowledged, operations a second", "seconds", throughput, ticks)
    return [acknowledged, latency("p99"), latency("p50")]
