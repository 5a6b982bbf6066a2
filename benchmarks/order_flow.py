"""Measures the crowd's order flow beside that of real markets.

    python -m benchmarks.order_flow --lobster AAPL_..._message_50.csv.gz --binance btcusdt.gz

The real files are optional: a LOBSTER message file, and Binance's raw streams. Exits 1 if a figure
of the crowd misses its bound.
"""

import argparse
import csv
import gzip
import json
import statistics
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from decimal import Decimal
from itertools import accumulate, combinations, groupby, pairwise, product
from multiprocessing import Pool
from pathlib import Path
from random import Random
from typing import NamedTuple

from fairfill.engine.events import OrderChanged, Traded
from fairfill.engine.operations import Place
from fairfill.files.genesis_file import PRESETS, preset_genesis
from fairfill.simulator.simulation import Simulation
from fairfill_client.prices.candle_path import STEPS, path_through
from fairfill_client.traders import Group, Mix, Op, Trader, View
from fairfill_client.traders.mix import STANDARD_GROUPS

LAGS = range(1, 11)
KINDS_COMPARED = {"maker", "value"}
BOUNDS = {
    "Between makers": (0, 0.1),
    "Self-trades": (0, 0),
    "Sides' autocorrelation": (0.1, 0.4),
    "Variance ÷ mean": (3, 25),
    "Round sizes": (0.2, 1),
    "Makers' gain, bp": (0, 100),
    "Both sides quoted": (0.99, 1),
}


class Fill(NamedTuple):
    ms: int
    # Fills with the same one are of one taker's order.
    order: object
    is_buy: bool
    size: Decimal


def measures_of(fills: list[Fill]) -> dict[str, float]:
    orders = [list(group) for _, group in groupby(fills, lambda fill: (fill.order, fill.is_buy))]
    sides = [float(order[0].is_buy) for order in orders]
    by_second = Counter(order[0].ms // 1000 for order in orders)
    counts = [by_second[second] for second in range(min(by_second), max(by_second) + 1)]
    is_round = [len(fill.size.normalize().as_tuple().digits) <= 2 for fill in fills]
    return {
        "Sides' autocorrelation": statistics.fmean(
            statistics.correlation(sides[:-lag], sides[lag:]) for lag in LAGS
        ),
        "Variance ÷ mean": statistics.variance(counts) / statistics.fmean(counts),
        "Round sizes": statistics.fmean(is_round),
    }


def simulated(preset: str, block_ms: int, seed: int, seconds: int) -> list[dict[str, float]]:
    """A row for each market."""
    simulation = Simulation(preset_genesis(preset), Mix(), seed)
    trades: defaultdict[str, list[tuple[int, Traded]]] = defaultdict(list)
    for _ in range(seconds * 1000 // block_ms):
        block = simulation.step(block_ms)
        for event in block.events:
            if type(event) is Traded:
                trades[event.market].append((block.time, event))
    summary, rows = simulation.summary(), []
    makers = {name: float(value) for name, value in summary["kinds"]["maker"].items()}
    for market, made in trades.items():
        fills = [
            Fill(time, t.taker_order_id or (time, t.taker), t.side == "buy", Decimal(t.amount))
            for time, t in made
        ]
        between = [t for _, t in made if t.taker[:5] == t.maker[:5] == "maker"]
        rows.append(
            measures_of(fills)
            | {
                "Between makers": sum(t.amount for t in between) / sum(t.amount for _, t in made),
                "Self-trades": sum(t.taker == t.maker for _, t in made),
                "Makers' gain, bp": 1e4 * (makers["profit"] + makers["fees"]) / makers["volume"],
                "Both sides quoted": summary["markets"][market]["quoted"],
            }
        )
    return rows


def correlations_of_thirds() -> list[float]:
    """Of a followed candle's first third with its second, and of its second with its last."""
    rng, thirds = Random(1), []
    for number in range(2_000):
        # Its mean range is 1.07.
        walk = list(accumulate((rng.gauss(0, 0.05) for _ in range(199)), initial=100.0))
        path = path_through(walk[0], max(walk), min(walk), walk[-1], 1.07, str(number))
        ends = path[0], path[STEPS // 3], path[2 * STEPS // 3], path[-1]
        thirds.append([after - before for before, after in pairwise(ends)])
    return [statistics.correlation(*pair) for pair in pairwise(zip(*thirds, strict=True))]


def stops_sell_in_a_crash(seed: int) -> bool:
    """Whether 14 small market stops, from 2% to 28% under the price, all sell whole."""
    simulation = Simulation(preset_genesis("bitshares"), Mix(scenario="crash"), seed)
    for _ in range(25):
        simulation.step()
    price = simulation.crowd.view.books["CORE/USD"].price
    stops = [
        Place("mint", "CORE/USD", "sell", "market", "500", stop_loss=f"{price * share / 100:.4f}")
        for share in range(72, 99, 2)
    ]
    blocks = [simulation.step(100, stops), *(simulation.step(100) for _ in range(300))]
    ids = {getattr(result, "order_id", None) for result in blocks[0].results[: len(stops)]}
    orders = [e for block in blocks for e in block.events if isinstance(e, OrderChanged)]
    ends = {order.order_id: order.status for order in orders if order.order_id in ids}
    return list(ends.values()) == ["filled"] * len(stops)


class Spendthrift(Trader):
    pace = 0.2

    def act(self, view: View) -> list[Op]:
        price = view.books[self.market.name].price
        return [*self.buy(price * 1.5, 1e12, tif="ioc"), *self.sell(price / 1.5, 1e12, tif="ioc")]


def spendthrifts_wealth() -> float:
    """Of a user's trader that crosses the spread with all that it has, as a share of a stake."""
    groups = (*STANDARD_GROUPS, Group(Spendthrift, market="ACME/EUR"))
    simulation = Simulation(preset_genesis("classroom"), Mix(groups), 1)
    for _ in range(1_800):
        simulation.step()
    view = simulation.crowd.view
    (trader,) = [each for each in simulation.crowd.traders if isinstance(each, Spendthrift)]
    return max(trader.wealth(view, asset) / asset.stake for asset in trader.funds(view))


def share_with_a_maker_first(seconds: int) -> float:
    """Of the pairs of a maker and a value trader that act in one block."""
    simulation, firsts = Simulation(preset_genesis("classroom"), Mix(), 1), []
    for _ in range(seconds):
        kinds = [name[:5] for name in dict.fromkeys(op.account for op in simulation.step().ops)]
        firsts += [one for one, other in combinations(kinds, 2) if {one, other} == KINDS_COMPARED]
    return firsts.count("maker") / len(firsts)


def lobster_fills(path: Path) -> Iterator[Fill]:
    with gzip.open(path, "rt") as lines:
        for time, kind, _, size, _, side in csv.reader(lines):
            if kind in ("4", "5"):
                ms = int(float(time) * 1000)
                yield Fill(ms, ms, side == "-1", Decimal(size))


def binance_fills(path: Path) -> Iterator[Fill]:
    with gzip.open(path, "rt") as lines:
        for line in lines:
            data = json.loads(line[line.index("{") :]).get("data", {})
            if data.get("e") == "trade":
                yield Fill(data["T"], data["T"], not data["m"], Decimal(data["q"]))


def print_row(name: str, rows: list[dict[str, float]]) -> None:
    cells = []
    for measure in BOUNDS:
        values = [row[measure] for row in rows if measure in row]
        ends = dict.fromkeys(f"{pick(values):.3g}" for pick in (min, max) if values)
        cells.append(" to ".join(ends))
    print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lobster", type=Path, metavar="FILE.csv.gz")
    parser.add_argument("--binance", type=Path, metavar="FILE.gz")
    parser.add_argument("--seeds", type=int, nargs="+", default=[101, 102, 103, 104])
    parser.add_argument("--seconds", type=int, default=3_600)
    args = parser.parse_args()
    print(f"| | {' | '.join(BOUNDS)} |\n|---|{'--:|' * len(BOUNDS)}")
    print(f"| *Bound* | {' | '.join(f'*{low} to {high}*' for low, high in BOUNDS.values())} |")
    for path, read in (args.lobster, lobster_fills), (args.binance, binance_fills):
        if path is not None:
            print_row(path.name.partition("_")[0].upper(), [measures_of(list(read(path)))])
    is_missed = False
    with Pool() as pool:
        for preset, block_ms in product(PRESETS, (100, 1_000)):
            runs = pool.starmap(
                simulated, [(preset, block_ms, s, args.seconds) for s in args.seeds]
            )
            rows = [row for run in runs for row in run]
            print_row(f"`{preset}`, {block_ms} ms", rows)
            is_missed |= any(
                not low <= row[name] <= high for row in rows for name, (low, high) in BOUNDS.items()
            )
        sold = sum(pool.map(stops_sell_in_a_crash, range(101, 201)))
    print("\n| | Result | Bound |\n|---|--:|--:|")
    for name, value, low, high in [
        (
            "A followed candle's thirds, correlation",
            max(correlations_of_thirds(), key=abs),
            -0.15,
            0.15,
        ),
        ("Crashes in which every small stop sells, of 100", sold, 100, 100),
        ("Share of its stake that a user's losing trader keeps", spendthrifts_wealth(), 0, 0.1),
        ("A maker comes before a value trader", share_with_a_maker_first(600), 0.3, 0.7),
    ]:
        print(f"| {name} | {value:.3g} | {low} to {high} |")
        is_missed |= not low <= value <= high
    return int(is_missed)


if __name__ == "__main__":
    sys.exit(main())
