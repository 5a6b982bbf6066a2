"""`--report`: one HTML file that needs nothing else."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from statistics import fmean
from typing import Final

from fairfill_client.connection import Json
from fairfill_client.load import wording
from fairfill_client.load.outcome import Outcome, Point
from fairfill_client.load.plots import Series, Ticks, figure, round_ticks
from fairfill_client.load.tally import Tally

POINTS_MAX: Final = 600
NINES: Final = ("0%", "90%", "99%", "99.9%", "99.99%", "99.999%")

STYLE: Final = """
:root { color-scheme: light dark; --soft: #6b7280; --rule: #8883 }
@media (prefers-color-scheme: dark) { :root { --soft: #9ca3af } }
body { font: 15px/1.45 system-ui, sans-serif; max-width: 1160px; margin: 24px auto;
  padding: 0 20px }
h1 { font-size: 24px; margin: 0 0 12px }
.passed { color: #1b9e77 } .failed, .failure { color: #d6455d } .note { color: #c76e06 }
.tiles { display: flex; flex-wrap: wrap; gap: 12px 44px; margin: 16px 0; color: var(--soft) }
.tiles b { display: block; font-size: 26px; color: CanvasText }
main { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(440px, 100%), 1fr));
  gap: 18px 36px; align-items: start }
figure { margin: 0 } figcaption { font-weight: 600; margin-bottom: 4px }
svg { width: 100%; display: block } svg text { font-size: 12px; fill: var(--soft) }
.grid { stroke: var(--rule) }
.line { fill: none; stroke-width: 2; stroke-linejoin: round; stroke-linecap: round }
.legend { margin: 0; font-size: 13px } .legend span { margin-right: 12px; white-space: nowrap }
.legend i { display: inline-block; width: 16px; margin-right: 5px; vertical-align: middle }
.empty { color: var(--soft); border: 1px dashed var(--rule); padding: 80px 24px;
  text-align: center }
table { border-collapse: collapse; width: 100%; margin-bottom: 18px; font-size: 14px }
td, th { border-bottom: 1px solid var(--rule); padding: 4px 8px 4px 0; text-align: left }
th, td:first-child { color: var(--soft); font-weight: 400; white-space: nowrap }
.facts { margin-top: 18px } .facts td:first-child { width: 9em }
.numbers :is(td, th):not(:first-child) { text-align: right; font-variant-numeric: tabular-nums }
"""


def render_report(outcome: Outcome, summary: Json) -> str:
    verdict = "passed" if summary["ok"] else "failed"
    remarks = [("failure", text) for text in summary["failures"]]
    remarks += [("failure", text) for text in summary["checks"]["examples"][1:]]
    remarks += [("note", text) for text in summary["notes"]]
    tiles = {
        "operations a second": f"{summary['rate']:,.0f}",
        **{
            f"{name}, ms": wording.milliseconds(summary["latency_ms"][name])
            for name in ("p50", "p99", "max")
        },
        "mismatches": f"{outcome.checks.mismatches.total():,}",
    }
    numbers = _table(wording.LATENCY_HEADINGS, wording.latency_rows(summary))
    if rows := wording.search_rows(summary):
        numbers += _table(wording.SEARCH_HEADINGS, rows)
    points = _timeline(outcome)
    return "\n".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>fairfill load: {verdict}</title><style>{STYLE}</style>",
            f'<h1>Load test <span class="{verdict}">{verdict}</span></h1>',
            *(f'<p class="{kind}">{escape(_sentence(text))}</p>' for kind, text in remarks),
            '<div class="tiles">',
            *(f"<div><b>{value}</b>{name}</div>" for name, value in tiles.items()),
            "</div><main>",
            *_speed_figures(points),
            *_market_figures(points),
            _percentile_figure(outcome.headline.total),
            f"<div>{numbers}</div>",
            f"</main>{_table((), wording.facts(summary))}</html>\n",
        ]
    )


def _sentence(text: str) -> str:
    """A line that starts with an account's name keeps its letter case."""
    return text if text.startswith("load-") else text[0].upper() + text[1:]


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    head = "".join(f"<th>{escape(heading)}</th>" for heading in headings)
    lines = ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows]
    body = "".join(f"<tr>{line}</tr>" for line in [head, *lines] if line)
    return f'<table class="{"numbers" if headings else "facts"}">{body}</table>'


def _timeline(outcome: Outcome) -> list[Point]:
    """Every step in turn. A long run is thinned in a way that keeps its worst latencies."""
    points: list[Point] = []
    for step in outcome.steps:
        offset = points[-1].seconds if points else 0.0
        points += [point._replace(seconds=point.seconds + offset) for point in step.points]
    size = math.ceil(len(points) / POINTS_MAX) or 1
    return [_merge(points[first : first + size]) for first in range(0, len(points), size)]


def _merge(points: list[Point]) -> Point:
    def worst(values: Iterable[float | None]) -> float | None:
        return max((value for value in values if value is not None), default=None)

    return points[-1]._replace(
        sent=fmean(point.sent for point in points),
        acknowledged=fmean(point.acknowledged for point in points),
        p50=worst(point.p50 for point in points),
        p99=worst(point.p99 for point in points),
        max=worst(point.max for point in points),
        margin_calls=sum(point.margin_calls for point in points),
        called=max(point.called for point in points),
    )


def _time_ticks(points: list[Point]) -> Ticks:
    end = points[-1].seconds if points else 1.0
    ticks = [tick for tick in round_ticks(0.0, end) if tick[0] <= end]
    return ticks if ticks[-1][0] == end else [*ticks, (end, "")]


def _over_time(points: list[Point], field: str, label: str = "", dashed: bool = False) -> Series:
    values = [(point.seconds, getattr(point, field)) for point in points]
    return Series(label or field, values, dashed)


def _speed_figures(points: list[Point]) -> list[str]:
    throughput = [_over_time(points, "acknowledged"), _over_time(points, "sent", dashed=True)]
    latency = [_over_time(points, name, dashed=name == "max") for name in ("p50", "p99", "max")]
    ticks = _time_ticks(points)
    return [
        figure("Throughput, operations a second", "seconds", throughput, ticks),
        figure("Acknowledgement latency, ms", "seconds, when the reply came", latency, ticks),
    ]


def _percentile_figure(total: Tally) -> str:
    """The usual HDR plot: each step to the right adds a nine."""
    nines = min(len(NINES) - 1, max(2, round(math.log10(len(total.latency) or 1))))
    places = [step / 20 for step in range(1, nines * 20 + 1)]
    percentiles = [100 - 100 * 10**-place for place in places]
    series = [
        Series(label, list(zip(places, latencies.milliseconds(percentiles), strict=True)), dashed)
        for label, latencies, dashed in (
            ("acknowledgement", total.latency, False),
            ("order to stream", total.stream_latency, True),
            ("generator's lag", total.lag, False),
        )
    ]
    ticks: Ticks = [(float(place), NINES[place]) for place in range(nines + 1)]
    return figure("Latency percentiles, ms", "share of operations", series, ticks)


def _market_figures(points: list[Point]) -> list[str]:
    first: dict[str, float] = {}
    for point in points:
        first = point.prices | first
    prices = [
        Series(
            f"{name} (from {start:.5g})",
            [(p.seconds, (p.prices[name] / start - 1) * 100) for p in points if name in p.prices],
            dashed=name.endswith(" feed"),
        )
        for name, start in first.items()
    ]
    calls = [
        _over_time(points, "margin_calls", "new margin calls"),
        _over_time(points, "called", "positions under call", dashed=True),
    ]
    if not any(name.endswith(" feed") for name in first):
        calls = []
    no_feed = (
        "No smartcoin had a price feed, so nobody could borrow. --keys lets the test publish one."
    )
    ticks = _time_ticks(points)
    return [
        figure("Price, % change", "seconds", prices, ticks, empty="No book had both sides."),
        figure("Margin calls", "seconds", calls, ticks, empty=no_feed, whole_numbers=True),
    ]
