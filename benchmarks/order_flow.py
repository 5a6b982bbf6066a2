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
from itertools import groupby, product
from multiprocessing import Pool
from pathlib import Path
from typing import NamedTuple

from fairfill.engine.events import Traded
from fairfill.files.genesis_file import PRESETS, preset_genesis
from fairfill.simulator.simulation import Simulation
from fairfill_client.traders import Mix

LAGS = range(1, 11)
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
    return int(is_missed)


if __name__ == "__main__":
    sys.exit(main())
