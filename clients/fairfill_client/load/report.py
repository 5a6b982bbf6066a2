"""`--report`: the page of one run."""

from collections.abc import Callable
from statistics import fmean

from fairfill_client.connection import Json
from fairfill_client.load import wording
from fairfill_client.load.outcome import LoadResult, Point
from fairfill_client.load.page import page, table, tiles
from fairfill_client.load.plots import PlotLine, figure, percentile_figure, thinned, time_ticks
from fairfill_client.load.tally import Tally

COMBINED_BY: dict[str, Callable[[list[float]], float]] = {
    **dict.fromkeys(("p50", "p99", "max", "called"), max),
    "margin_calls": sum,
}


def render_report(outcome: LoadResult, summary: Json) -> str:
    verdict = "passed" if summary["ok"] else "failed"
    remarks = [("failure", text) for text in summary["failures"]]
    remarks += [("failure", text) for text in summary["checks"]["examples"][1:]]
    remarks += [("note", text) for text in summary["notes"]]
    headline = {
        "operations a second": f"{summary['rate']:,.0f}",
        **{
            f"{name}, ms": wording.milliseconds(summary["latency_ms"][name])
            for name in ("p50", "p99", "max")
        },
        "mismatches": f"{outcome.checks.mismatches.total():,}",
    }
    numbers = table(wording.LATENCY_HEADINGS, wording.latency_rows(summary))
    if rows := wording.search_rows(summary):
        numbers += table(wording.SEARCH_HEADINGS, rows)
    points = _timeline(outcome)
    body = [
        tiles(headline),
        "<main>",
        *_speed_figures(points, is_shaped=bool(outcome.plan.stages) or outcome.plan.find_max),
        *_market_figures(points),
        _percentile_figure(outcome.headline.total),
        f"<div>{numbers}</div>",
        f"</main>{table((), wording.facts(summary))}",
    ]
    heading = f'Load test <span class="{verdict}">{verdict}</span>'
    return page(f"fairfill load: {verdict}", heading, [(k, _sentence(t)) for k, t in remarks], body)


def _sentence(text: str) -> str:
    """A line that starts with an account's name keeps its letter case."""
    return text if text.startswith("load-") else text[0].upper() + text[1:]


def _timeline(outcome: LoadResult) -> list[Point]:
    """Every step in turn."""
    points: list[Point] = []
    for step in outcome.steps:
        offset = points[-1].seconds if points else 0.0
        points += [point._replace(seconds=point.seconds + offset) for point in step.points]
    return points


def _over_time(points: list[Point], field: str, label: str = "", dashed: bool = False) -> PlotLine:
    line = PlotLine(label or field, [(at.seconds, getattr(at, field)) for at in points], dashed)
    return thinned(line, COMBINED_BY.get(field, fmean))


def _speed_figures(points: list[Point], is_shaped: bool) -> list[str]:
    # The last replies come early in a last interval, whose rate would look like a collapse.
    whole = points[:-1] if points[1:] and not points[-1].planned else points
    throughput = [_over_time(whole, "acknowledged"), _over_time(whole, "sent", dashed=True)]
    latency = [_over_time(points, name, dashed=name == "max") for name in ("p50", "p99", "max")]
    ticks = time_ticks(points[-1].seconds if points else 1.0)
    load = _over_time(whole, "planned", "planned rate (right)") if is_shaped and points else None
    return [
        figure("Throughput, operations a second", "seconds", throughput, ticks),
        figure(
            "Acknowledgement latency, ms",
            "seconds, when the reply came",
            latency,
            ticks,
            backdrop=load,
        ),
    ]


def _percentile_figure(total: Tally) -> str:
    lines = [
        ("acknowledgement", total.latency, False),
        ("order to stream", total.stream_latency, True),
        ("generator's lag", total.lag, False),
    ]
    return percentile_figure("Latency percentiles, ms", lines)


def _market_figures(points: list[Point]) -> list[str]:
    first: dict[str, float] = {}
    for point in points:
        first = point.prices | first
    prices = [
        PlotLine(
            f"{name} (from {start:.5g})",
            [(p.seconds, (p.prices[name] / start - 1) * 100) for p in points if name in p.prices],
            dashed=name.endswith(" feed"),
        )
        for name, start in first.items()
    ]
    lines = [thinned(line, fmean) for line in prices]
    calls = [
        _over_time(points, "margin_calls", "new margin calls"),
        _over_time(points, "called", "positions under call", dashed=True),
    ]
    if not any(name.endswith(" feed") for name in first):
        calls = []
    no_feed = (
        "No smartcoin had a price feed, so nobody could borrow.\n--keys lets the test publish one."
    )
    ticks = time_ticks(points[-1].seconds if points else 1.0)
    return [
        figure("Price, % change", "seconds", lines, ticks, empty="No book had both sides."),
        figure("Margin calls", "seconds", calls, ticks, empty=no_feed, whole_numbers=True),
    ]
