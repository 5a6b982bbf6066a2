"""What the terminal shows: a live view during the run, and the summary after it."""

from collections.abc import Sequence
from time import perf_counter
from typing import Final

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from fairfill_client.connection import Json
from fairfill_client.load import wording
from fairfill_client.load.outcome import LoadResult, Step

BARS: Final = " ▁▂▃▄▅▆▇█"
HISTORY: Final = 40
DRAW_SECONDS: Final = 0.25
# Where nothing can be redrawn, as in a CI log, a line is printed this often.
LOG_SECONDS: Final = 10.0


class Progress:
    def __init__(self, console: Console) -> None:
        self._console = console
        self._live = Live(console=console, auto_refresh=False, transient=True)
        self._due = perf_counter() + (0.0 if console.is_interactive else LOG_SECONDS)

    def show(self, outcome: LoadResult) -> None:
        if perf_counter() < self._due:
            return
        if self._console.is_interactive:
            self._due = perf_counter() + DRAW_SECONDS
            self._live.start()
            self._live.update(
                frame(outcome, self._console.encoding.startswith("utf")), refresh=True
            )
        else:
            self._due = perf_counter() + LOG_SECONDS
            self._console.print(Text(_log_line(outcome)), soft_wrap=True)

    def close(self) -> None:
        self._live.stop()


def frame(outcome: LoadResult, unicode: bool = True) -> RenderableType:
    title = Text.assemble((outcome.plan.url, "bold"), "  ", _doing(outcome))
    if not outcome.steps:
        return title
    step = outcome.steps[-1]
    total, points = step.total, step.points[-HISTORY:]
    grid = Table.grid(padding=(0, 2))
    grid.add_column(style="dim", no_wrap=True)
    grid.add_column(justify="right", min_width=15, no_wrap=True)
    grid.add_column(no_wrap=True)
    bar = ProgressBar(step.schedule.ops, total.acknowledged, width=HISTORY)
    grid.add_row("Acknowledged", f"{total.acknowledged:,} of {step.schedule.ops:,}", bar)
    if points:
        rates, p99s = [point.acknowledged for point in points], [point.p99 for point in points]
        plots = (_sparkline(rates), _sparkline(p99s)) if unicode else ("", "")
        grid.add_row("Throughput", wording.per_second(rates[-1]), Text(plots[0], "green"))
        grid.add_row("p99 now", f"{wording.milliseconds(p99s[-1])} ms", Text(plots[1], "yellow"))
    p50, p99, most = map(wording.milliseconds, total.latency.milliseconds([50.0, 99.0, 100.0]))
    grid.add_row("p99 so far", f"{p99} ms", f"p50 {p50} ms, max {most} ms")
    waiting = total.sent - total.acknowledged - total.unanswered - total.rejected.total()
    behind = Text("the generator is behind schedule" if step.fell_behind else "", "bold red")
    grid.add_row("Awaiting reply", f"{waiting:,}", behind)
    grid.add_row("Trades", f"{total.trades:,}", wording.counted(total.margin_calls, "margin call"))
    for label, counts in (("Refused", total.refused), ("Rejected", total.rejected)):
        if counts:
            reasons = wording.by_reason(dict(counts.most_common(2)))
            grid.add_row(label, f"{counts.total():,}", Text(reasons))
    earlier = [Text(_verdict(done, outcome), "dim") for done in outcome.steps[:-1]]
    return Group(*earlier, title, grid)


def print_summary(console: Console, summary: Json) -> None:
    if rows := wording.search_rows(summary):
        console.print(_table(wording.SEARCH_HEADINGS, rows), "")
    facts = Table.grid(padding=(0, 2))
    facts.add_column(style="dim", no_wrap=True)
    facts.add_column(overflow="fold")
    for label, text in wording.facts(summary):
        facts.add_row(label, Text(text))
    console.print(facts)
    console.print()
    console.print(_table(wording.LATENCY_HEADINGS, wording.latency_rows(summary)))
    console.print()
    console.print(Text("Passed", "bold green") if summary["ok"] else Text("Failed", "bold red"))


def _table(headings: Sequence[str], rows: list[list[str]]) -> Table:
    table = Table(box=None, pad_edge=False, header_style="dim")
    for column, heading in enumerate(headings):
        table.add_column(
            heading, justify="right" if rows[0][column][0] in "-0123456789" else "left"
        )
    for row in rows:
        table.add_row(*row)
    return table


def _doing(outcome: LoadResult) -> str:
    if outcome.phase:
        return outcome.phase
    schedule = outcome.steps[-1].schedule
    elapsed = max(0.0, perf_counter() - schedule.start)
    if elapsed > schedule.seconds:
        return f"waiting for the last replies, {elapsed - schedule.seconds:.0f} s after the end"
    rate = schedule.rate
    if schedule.stages:
        rate = (schedule.ops_until(elapsed + 0.01) - schedule.ops_until(elapsed)) * 100
    doing = "warming up at" if schedule.is_warm_up else "offering"
    return f"{doing} {wording.per_second(rate)}, {elapsed:.0f} of {schedule.seconds:g} s"


def _log_line(outcome: LoadResult) -> str:
    if outcome.phase:
        return outcome.phase
    step = outcome.steps[-1]
    p99 = wording.milliseconds(step.p99)
    return f"{_doing(outcome)}: {step.total.acknowledged:,} acknowledged, p99 {p99} ms"


def _verdict(step: Step, outcome: LoadResult) -> str:
    held = "held" if step.holds(outcome.plan.p99_ms_max or 0.0) else "missed"
    rate, p99 = wording.per_second(step.schedule.rate), wording.milliseconds(step.p99)
    return f"{rate}: {held}, p99 {p99} ms"


def _sparkline(values: Sequence[float | None]) -> str:
    top = max(value or 0.0 for value in values) or 1.0
    return "".join(BARS[max(1, round(value / top * 8)) if value else 0] for value in values)
