"""`--report`: the page of one run, or of several seeds."""

from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from html import escape
from itertools import pairwise
from statistics import fmean, median
from typing import Final, Literal

from fairfill.backtest import wording
from fairfill.backtest.scores import HORIZONS, ROLES, Moment, Run, Sample, Score, Turnover
from fairfill.backtest.wording import money, points
from fairfill_client.load.page import page, table, tiles
from fairfill_client.load.plots import PlotLine, figure, round_ticks, time_ticks

BLUE, ORANGE, RED, GREEN, PURPLE, GREY = range(6)
MARKETS_MAX: Final = 3
FAINT_LINES_MAX: Final = 50
# Of each of several seeds' lines.
POINTS_MAX: Final = 200
LEGEND: Final = (
    "In basis points of volume. The edge is how much better than the middle price a fill was. A "
    "markout is how that price then moved. A fill pays if the two together are above the fee."
)


class _Timeline:
    """Puts samples on an axis of seconds, minutes or hours."""

    def __init__(self, runs: Sequence[Run]) -> None:
        end = max(1.0, *(run.samples[-1].seconds for run in runs))
        units = (3600, "hours"), (60, "minutes"), (1, "seconds")
        self._scale, self.label = next(unit for unit in units if end >= 4 * unit[0] or unit[0] == 1)
        self.ticks = time_ticks(end / self._scale)

    def points(
        self, samples: Sequence[Sample], read: Callable[[Sample], float | None]
    ) -> list[tuple[float, float | None]]:
        return [(sample.seconds / self._scale, read(sample)) for sample in samples]


def render_report(script: str, runs: Sequence[Run], facts: Mapping[str, str]) -> str:
    body = _one_run(runs[0]) if len(runs) == 1 else _many_seeds(runs)
    seeds = f", {len(runs)} seeds" if len(runs) > 1 else ""
    remarks = [] if any(run.accounts for run in runs) else [("note", "The script used no account.")]
    remarks += [("failure", f"Seed {run.seed}: {run.warning}.") for run in runs if run.warning]
    if len(runs) == 1:
        start = datetime.fromtimestamp(runs[0].start // 1000, UTC)
        ran = f"{wording.span(runs[0].seconds)} from {start:%Y-%m-%d %H:%M:%S} UTC"
        facts = {**facts, "Time": ran, "Last block": f"{runs[0].blocks:,}, {runs[0].hash}"}
    heading = f"Backtest of {escape(script)}{seeds}"
    return page(f"fairfill backtest: {script}", heading, remarks, [*body, table((), facts.items())])


def _one_run(run: Run) -> list[str]:
    total, unit = run.total, run.unit
    share = f", {total.maker_fills / total.fills:.0%} as maker" if total.fills else ""
    headline = {
        f"profit, {unit}": money(total.profit, "+"),
        "largest drawdown": money(total.max_drawdown),
        "fees": money(total.fees),
        "volume": money(total.volume),
        f"fills{share}": f"{total.fills:,}",
        f"orders, {total.refusals.total():,} refused": f"{total.orders:,}",
    }
    body = [tiles(headline)]
    if len(run.accounts) > 1:
        rows = [[name, *wording.cells(score)] for name, score in run.accounts.items()]
        body.append(_wide([f"{unit}, bp", *wording.HEADINGS], rows))
    for name in run.samples[-1].positions:
        if len(run.accounts) == 1:
            body += _account(run, name)
        elif run.accounts[name].fills:
            body += [f"<h2>{escape(name)}</h2>", *_account(run, name)]
    return body


def _busiest(run: Run, score: Score) -> list[str]:
    markets = sorted(score.volumes, key=score.volumes.__getitem__, reverse=True)
    return markets[:MARKETS_MAX] or list(run.samples[-1].middles)[:1]


def _account(run: Run, name: str) -> list[str]:
    score, axis = run.accounts[name], _Timeline([run])
    samples = [sample for sample in run.samples if name in sample.positions]

    def own(label: str, colour: int, read: Callable[[Moment], float]) -> PlotLine:
        return PlotLine(
            label, axis.points(samples, lambda s: read(s.positions[name])), False, colour
        )

    def middle(market: str, label: str) -> PlotLine:
        prices = axis.points(run.samples, lambda sample: sample.middles.get(market))
        return PlotLine(label, prices, colour=GREY, style="faint")

    def fills(market: str, side: Literal["buys", "sales"]) -> PlotLine:
        """The mean price of those since the sample before."""
        sums = [Turnover(), *(s.positions[name].traded.get(market, Turnover()) for s in samples)]
        pairs = [(each.bought, each.paid) if side == "buys" else each[2:] for each in sums]
        prices = [
            (total - earlier) / (amount - before) if amount > before else None
            for (before, earlier), (amount, total) in pairwise(pairs)
        ]
        moments = axis.points(samples, lambda _: None)
        dots = [(x, price) for (x, _), price in zip(moments, prices, strict=True) if price]
        return PlotLine(side, dots, colour=GREEN if side == "buys" else RED, style="dots")

    def market_figures(market: str) -> list[str]:
        base = market.partition("/")[0]
        prices = [middle(market, "middle price"), fills(market, "buys"), fills(market, "sales")]
        held = own(f"{base} held, less any debt", PURPLE, lambda at: at.held.get(base, 0.0))
        return [
            figure(f"Fills in {market}", axis.label, prices, axis.ticks, from_zero=False),
            figure(f"Inventory, {base}", axis.label, [held], axis.ticks, from_zero=False),
        ]

    markets, profit = _busiest(run, score), own("profit", BLUE, lambda at: at.profit)
    price = middle(markets[0], f"{markets[0]} (right)") if markets else None
    costs = [
        own("before fees", GREEN, lambda at: at.profit + at.fees),
        own("fees paid", ORANGE, lambda at: -at.fees),
        profit,
    ]
    by_role = [
        _markout_line(f"as {role}", score, (role,), colour)
        for role, colour in zip(ROLES, (BLUE, ORANGE), strict=True)
        if (role, 0) in score.moves
    ]
    return [
        "<main>",
        figure(f"Profit, {run.unit}, and price", axis.label, [profit], axis.ticks, beside=price),
        figure(f"What fees took, {run.unit}", axis.label, costs, axis.ticks),
        *(each for market in markets for each in market_figures(market)),
        _markout_figure(by_role),
        f"<div>{_fill_table(score)}{_refusal_table(score.refusals)}</div></main>",
    ]


def _markout_line(label: str, score: Score, roles: tuple[str, ...], colour: int) -> PlotLine:
    moves = [(float(horizon), score.markout_bp(horizon, roles)) for horizon in HORIZONS]
    return PlotLine(label, [(0.0, 0.0 if score.moves else None), *moves], colour=colour)


def _markout_figure(lines: list[PlotLine]) -> str:
    title = "Markouts: the middle price after a fill, bp in your favour"
    ticks = round_ticks(0, HORIZONS[-1])
    return figure(title, "seconds after the fill", lines, ticks, empty="No order filled.")


def _fill_table(score: Score) -> str:
    if not (score.moves and score.volume):
        return ""
    columns = {f"as {role}": (role,) for role in ROLES if (role, 0) in score.moves} | {"all": ROLES}
    labels = {0: "edge"} | {horizon: f"markout at {horizon} s" for horizon in (1, 5, 30)}
    rows = [
        [label, *(points(score.markout_bp(horizon, roles)) for roles in columns.values())]
        for horizon, label in labels.items()
    ]
    fee = -float(score.fees / score.volume) * 10_000
    rows.append(["fee", *[""] * (len(columns) - 1), points(fee + 0.0)])
    return f'{table(["A fill, bp", *columns], rows)}<p class="aside">{LEGEND}</p>'


def _refusal_table(refusals: Mapping[str, int]) -> str:
    rows = [(why, f"{refusals[why]:,}") for why in sorted(refusals, key=refusals.__getitem__)[::-1]]
    return _wide(("Refused", "times"), rows) if rows else ""


def _wide(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return f'<div class="wide">{table(headings, rows)}</div>'


def _many_seeds(runs: Sequence[Run]) -> list[str]:
    ranked, unit = sorted(runs, key=lambda run: run.total.profit), runs[0].unit
    worst, middling, best = ranked[0], ranked[len(ranked) // 2], ranked[-1]
    headline = {
        f"median profit, {unit}": money(median(run.total.profit for run in runs), "+"),
        f"worst, seed {worst.seed}": money(worst.total.profit, "+"),
        f"best, seed {best.seed}": money(best.total.profit, "+"),
        "largest drawdown": money(max(run.total.max_drawdown for run in runs)),
        "mean fees": money(fmean(run.total.fees for run in runs)),
    }
    axis = _Timeline(runs)

    def spread(line_of: Callable[[Run], PlotLine]) -> list[PlotLine]:
        """Many seeds faintly, and on top of them three that stand for all."""
        some = ranked[:: -(-len(ranked) // FAINT_LINES_MAX)]
        named = ("best", best, GREEN), ("middle", middling, BLUE), ("worst", worst, RED)
        return [line_of(run)._replace(colour=GREY, style="faint") for run in some] + [
            line_of(run)._replace(label=f"{rank} (seed {run.seed})", colour=colour)
            for rank, run, colour in named
        ]

    def profit_line(run: Run) -> PlotLine:
        samples = [*run.samples[: -1 : len(run.samples) // POINTS_MAX + 1], run.samples[-1]]
        return PlotLine("", axis.points(samples, lambda sample: sample.profit))

    markouts = spread(lambda run: _markout_line("", run.total, ROLES, GREY))
    rows = [[str(run.seed), *wording.cells(run.total)] for run in runs]
    return [
        tiles(headline),
        f"<p>{escape(wording.verdict(runs))}</p><main>",
        figure(f"Profit, {unit}", axis.label, spread(profit_line), axis.ticks),
        _ranking(ranked),
        _against_price(runs),
        _markout_figure(markouts),
        "</main><h2>Each seed</h2>",
        _wide(["seed", *wording.HEADINGS], rows),
    ]


def _ranking(ranked: Sequence[Run]) -> str:
    bars = [(float(place), float(run.total.profit)) for place, run in enumerate(ranked)]
    lines = [
        PlotLine("", [bar for bar in bars if (bar[1] > 0) == is_gain], False, colour, "bars")
        for is_gain, colour in ((False, RED), (True, GREEN))
    ]
    # Past that many the seeds' numbers would overlap.
    names = [(float(place), str(run.seed)) for place, run in enumerate(ranked)] * (
        len(ranked) <= 24
    )
    ticks = [(-1.0, ""), *names, (float(len(ranked)), "")]
    return figure(f"Final profit, {ranked[0].unit}", "seeds, from worst to best", lines, ticks)


def _against_price(runs: Sequence[Run]) -> str:
    """If these lie on a slope, the bot bets on the price, whatever it means to do."""
    market = next(iter(_busiest(runs[0], runs[0].total)), "")
    dots = [
        ((prices[-1] / prices[0] - 1) * 100, float(run.total.profit))
        for run in runs
        if (prices := [s.middles[market] for s in run.samples if market in s.middles])
    ]
    changes = [0.0, *(change for change, _ in dots)]
    return figure(
        f"Profit, {runs[0].unit}, against the market's move",
        f"% change of {market}",
        [PlotLine("a seed", dots, style="dots")],
        round_ticks(min(changes), max(changes)),
        empty="No book had both sides.",
    )
