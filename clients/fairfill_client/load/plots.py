"""Line plots as inline SVG, so that a report needs no script, font or network."""

import math
from collections.abc import Callable, Sequence
from html import escape
from statistics import fmean
from typing import Final, Literal, NamedTuple

from fairfill_client.load.tally import Latencies

WIDTH: Final = 540
HEIGHT: Final = 250
LEFT: Final = 56
RIGHT: Final = WIDTH - 50
TOP: Final = 10
BOTTOM: Final = HEIGHT - 40
COLOURS: Final = ("#2f7ed8", "#e8820c", "#d6455d", "#1b9e77", "#8e6cc9", "#8c8c8c", "#b5a300")
NINES: Final = ("0%", "90%", "99%", "99.9%", "99.99%", "99.999%")
POINTS_MAX: Final = 600

Ticks = list[tuple[float, str]]


class PlotLine(NamedTuple):
    """The line passes over a `y` of None: an overloaded node has seconds with no reply."""

    label: str
    points: Sequence[tuple[float, float | None]]
    dashed: bool = False
    # An index of `COLOURS`. By default each line has the next.
    colour: int | None = None
    # "faint" is for one of many lines. One with no `label` stays out of the legend.
    style: Literal["line", "faint", "dots", "bars"] = "line"


def thinned(line: PlotLine, combine: Callable[[list[float]], float]) -> PlotLine:
    """For a long run. With `max` to combine neighbours, it keeps its worst latencies."""
    size = math.ceil(len(line.points) / POINTS_MAX) or 1
    points = []
    for first in range(0, len(line.points), size):
        near = line.points[first : first + size]
        values = [y for _, y in near if y is not None]
        points.append((fmean(x for x, _ in near), combine(values) if values else None))
    return line._replace(points=points)


def round_ticks(low: float, high: float, least_step: float = 0.0) -> Ticks:
    """About five round values that enclose the range."""
    span = high - low or abs(high) or 1.0
    power = 10.0 ** math.floor(math.log10(span / 5))
    step = max(least_step, next(power * k for k in (1, 2, 5, 10) if span / (power * k) <= 6))
    first = math.floor(low / step)
    last = max(math.ceil(high / step), first + 1)
    decimals = max(0, -math.floor(math.log10(step)))
    return [(k * step, f"{k * step:,.{decimals}f}") for k in range(first, last + 1)]


def figure(
    title: str,
    x_label: str,
    series: Sequence[PlotLine],
    x_ticks: Ticks,
    *,
    empty: str = "Nothing was measured.",
    whole_numbers: bool = False,
    from_zero: bool = True,
    backdrop: PlotLine | None = None,
    beside: PlotLine | None = None,
) -> str:
    """A `backdrop` is shaded behind the lines. It, or a line `beside` them, has the right scale."""
    values = [y for line in series for _, y in line.points if y is not None]
    head = f"<figure><figcaption>{escape(title)}</figcaption>"
    if not values:
        return f'{head}<p class="empty">{escape(empty)}</p></figure>'
    values += [0.0] * from_zero
    y_ticks = round_ticks(min(values), max(values), 1.0 if whole_numbers else 0.0)
    parts = [f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{escape(title)}">']
    for value, text in y_ticks:
        y = _place(value, y_ticks, BOTTOM, TOP)
        kind = "zero" if value == 0 and y_ticks[0][0] < 0 else "grid"
        parts.append(f'<path class="{kind}" d="M{LEFT} {y}H{RIGHT}"/>')
        parts.append(f'<text x="{LEFT - 8}" y="{y}" dy="4" text-anchor="end">{text}</text>')
    for value, text in x_ticks:
        x = _place(value, x_ticks, LEFT, RIGHT)
        parts.append(f'<path class="grid" d="M{x} {BOTTOM}v5"/>')
        parts.append(f'<text x="{x}" y="{BOTTOM + 18}" text-anchor="middle">{text}</text>')
    parts.append(f'<text x="{RIGHT}" y="{HEIGHT - 4}" text-anchor="end">{escape(x_label)}</text>')
    legend = []
    if backdrop is not None:
        parts += _shade(backdrop, x_ticks)
        legend.append(f'<span><i class="shade"></i>{escape(backdrop.label)}</span>')
    scaled = [(line, y_ticks) for line in series]
    if beside is not None and (others := [y for _, y in beside.points if y is not None]):
        scaled.insert(0, (beside, ticks := round_ticks(min(others), max(others))))
        parts += _right_labels(ticks)
    for index, (line, ticks) in enumerate(scaled):
        colour = COLOURS[(index if line.colour is None else line.colour) % len(COLOURS)]
        parts.append(_drawn(line, colour, x_ticks, ticks))
        swatch = f"border-top:3px {'dotted' if line.dashed else 'solid'} {colour}"
        if line.style == "dots":
            swatch = f"width:8px;height:8px;border-radius:4px;background:{colour}"
        if line.label:
            legend.append(f'<span><i style="{swatch}"></i>{escape(line.label)}</span>')
    return f'{head}{"".join(parts)}</svg><p class="legend">{" ".join(legend)}</p></figure>'


def _drawn(line: PlotLine, colour: str, x_ticks: Ticks, y_ticks: Ticks) -> str:
    path, more = _path(line, x_ticks, y_ticks), ' stroke-dasharray="5 5"' * line.dashed
    if line.style == "dots":
        path, more = (
            path.replace("L", "h0M"),
            f' style="stroke-width:{7 - 3 * (len(line.points) > 100)}"',
        )
    elif line.style == "bars":
        zero = _place(0.0, y_ticks, BOTTOM, TOP)
        path = path.replace("L", f"V{zero}M").replace("h0", f"V{zero}")
        more = (
            f' style="stroke-width:{0.7 * (RIGHT - LEFT) / (x_ticks[-1][0] - x_ticks[0][0]):.2f}"'
        )
    kind = "line" if line.style == "line" else f"line {line.style}"
    return f'<path class="{kind}" stroke="{colour}"{more} d="{path}"/>'


def _shade(area: PlotLine, x_ticks: Ticks) -> list[str]:
    ticks = round_ticks(0.0, max(y or 0.0 for _, y in area.points))
    closed = area._replace(
        points=[(area.points[0][0], 0.0), *area.points, (area.points[-1][0], 0.0)]
    )
    return [f'<path class="shade" d="{_path(closed, x_ticks, ticks)}z"/>', *_right_labels(ticks)]


def _right_labels(ticks: Ticks) -> list[str]:
    return [
        f'<text x="{RIGHT + 6}" y="{_place(value, ticks, BOTTOM, TOP)}" dy="4">{text}</text>'
        for value, text in ticks
    ]


def time_ticks(end: float) -> Ticks:
    ticks = [tick for tick in round_ticks(0.0, end) if tick[0] <= end]
    return ticks if ticks[-1][0] == end else [*ticks, (end, "")]


def percentile_figure(title: str, lines: Sequence[tuple[str, Latencies, bool]]) -> str:
    """The usual HDR plot: each step to the right adds a nine. The flag makes a line dashed."""
    most = max(len(latencies) for _, latencies, _ in lines)
    nines = min(len(NINES) - 1, max(2, round(math.log10(most or 1))))
    places = [step / 20 for step in range(1, nines * 20 + 1)]
    percentiles = [100 - 100 * 10**-place for place in places]
    series = [
        PlotLine(label, list(zip(places, latencies.milliseconds(percentiles), strict=True)), dashed)
        for label, latencies, dashed in lines
    ]
    ticks: Ticks = [(float(place), NINES[place]) for place in range(nines + 1)]
    return figure(title, "share of operations", series, ticks)


def _place(value: float, ticks: Ticks, start: int, end: int) -> float:
    low, high = ticks[0][0], ticks[-1][0]
    return round(start + (value - low) / (high - low) * (end - start), 1)


def _path(line: PlotLine, x_ticks: Ticks, y_ticks: Ticks) -> str:
    spots = [
        f"{_place(x, x_ticks, LEFT, RIGHT)} {_place(y, y_ticks, BOTTOM, TOP)}"
        for x, y in line.points
        if y is not None
    ]
    # A stroke of no length shows a point that stands alone.
    return f"M{'L'.join(spots)}h0" if spots else ""
