"""Simulates the demo's market, and checks that it stays healthy and looks like a real one.

    python benchmarks/market_statistics.py --plots docs/images

Returns are log changes between the last trade prices of consecutive minutes. Exits 1 if a figure
misses its bound. Needs matplotlib for the plots (the `bench` extra).
"""

import argparse
import itertools
import math
import statistics
import sys
import time
from dataclasses import dataclass, field
from pathlib import Path

from fairfill.engine import COMPILED
from fairfill.engine.events import Traded
from fairfill.files.genesis_file import demo_genesis
from fairfill.simulator.simulation import Simulation
from fairfill_client.traders import SCENARIOS, Mix

QUOTED_MIN = 0.99
KURTOSIS_MIN = 1.0
AUTOCORRELATION_MAX = 0.1
CLUSTERING_MIN = 0.1
# A trader is dry while it has less than this share of the faucet's amount of some asset.
DRY = 0.1
LAGS = 30


@dataclass
class Record:
    closes: dict[str, list[float]] = field(default_factory=dict)
    poorest: list[float] = field(default_factory=list)


def record(simulation: Simulation, minutes: int) -> Record:
    past, last = Record(), {}
    markets = simulation.engine.state.listed
    for _ in range(minutes):
        for _ in range(60):
            for event in simulation.step().events:
                if type(event) is Traded:
                    last[event.market] = event.tick / markets[event.market].ticks_per_whole
        for market in markets:
            if market in last:
                past.closes.setdefault(market, []).append(last[market])
        past.poorest.append(min(simulation.faucets_held().values()))
    return past


def returns(closes: list[float]) -> list[float]:
    return [math.log(after / before) for before, after in itertools.pairwise(closes)]


def excess_kurtosis(values: list[float]) -> float:
    mean = statistics.fmean(values)
    fourth = statistics.fmean((value - mean) ** 4 for value in values)
    return fourth / statistics.pvariance(values) ** 2 - 3


def autocorrelation(values: list[float], lag: int = 1) -> float:
    return statistics.correlation(values[:-lag], values[lag:])


def report(simulation: Simulation, past: Record) -> bool:
    summary = simulation.summary()
    print("| Market | Both sides quoted | Excess kurtosis | Lag 1 | Lag 1, absolute | |")
    print("|---|---|---|---|---|---|")
    verdicts = []
    for market, closes in past.closes.items():
        moves = returns(closes)
        quoted = summary["markets"][market]["quoted"]
        kurtosis, memory = excess_kurtosis(moves), autocorrelation(moves)
        clustering = autocorrelation([abs(move) for move in moves])
        verdicts.append(
            quoted >= QUOTED_MIN
            and kurtosis > KURTOSIS_MIN
            and abs(memory) < AUTOCORRELATION_MAX
            and clustering > CLUSTERING_MIN
        )
        print(
            f"| {market} | {quoted:.3%} | {kurtosis:.1f} | {memory:+.3f} | {clustering:.2f} "
            f"| {'ok' if verdicts[-1] else 'MISSED'} |"
        )
    print(
        "\n{ops:,} operations, {fills:,} fills, {margin_calls:,} margin calls, "
        "{global_settlements} global settlements, {revivals} revivals".format_map(summary)
    )
    print(f"refused: {summary['refused']}")
    print(
        f"The poorest trader had {min(past.poorest):.0%} of a faucet at its worst minute, "
        f"and {past.poorest[-1]:.0%} at the end."
    )
    return all(verdicts) and len(verdicts) == len(summary["markets"]) and past.poorest[-1] > DRY


def plot(past: Record, folder: Path) -> None:
    from matplotlib.figure import Figure

    folder.mkdir(parents=True, exist_ok=True)
    market, closes = next(iter(past.closes.items()))
    hours = [minute / 60 for minute in range(len(closes))]
    figure = Figure(figsize=(10, 4.6), layout="constrained")
    prices, moves = figure.subplots(2, sharex=True)
    prices.plot(hours, closes, linewidth=0.9)
    prices.set(title=f"{market}, last trade of each minute", ylabel="price")
    moves.plot(hours[1:], [100 * move for move in returns(closes)], linewidth=0.6)
    moves.set(xlabel="virtual hours", ylabel="one-minute return, %", xlim=(0, hours[-1]))
    figure.savefig(folder / "market-day.png", dpi=100)

    figure = Figure(figsize=(10, 3.7), layout="constrained")
    tails, memory, clustering = figure.subplots(1, 3)
    lags = range(1, LAGS + 1)
    for market, closes in past.closes.items():
        series = returns(closes)
        sizes = [abs(move) for move in series]
        deviation = statistics.pstdev(series)
        largest = sorted((size / deviation for size in sizes), reverse=True)
        shares = [rank / len(largest) for rank in range(1, len(largest) + 1)]
        tails.semilogy(largest, shares, linewidth=1, label=market)
        memory.plot(lags, [autocorrelation(series, lag) for lag in lags], linewidth=1)
        clustering.plot(lags, [autocorrelation(sizes, lag) for lag in lags], linewidth=1)
    steps = [step / 10 for step in range(36)]
    tails.semilogy(steps, [math.erfc(x / math.sqrt(2)) for x in steps], "k--", label="normal")
    tails.set(title="Fat tails", xlabel="standard deviations", ylabel="share of returns beyond")
    tails.legend(fontsize=8)
    memory.axhspan(-AUTOCORRELATION_MAX, AUTOCORRELATION_MAX, color="0.92")
    memory.set(title="Returns", xlabel="lag, minutes", ylabel="autocorrelation", ylim=(-0.2, 0.45))
    clustering.axhspan(-CLUSTERING_MIN, CLUSTERING_MIN, color="0.92")
    clustering.set(title="Absolute returns", xlabel="lag, minutes", ylim=(-0.2, 0.45))
    figure.savefig(folder / "market-returns.png", dpi=100)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--hours", type=int, default=24)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--scenario", choices=SCENARIOS, default="calm")
    parser.add_argument("--plots", type=Path, metavar="DIR", help="write two PNG files here")
    args = parser.parse_args()
    if args.hours < 1:
        parser.error("--hours must be at least 1")
    started = time.process_time()
    simulation = Simulation(demo_genesis(), Mix(scenario=args.scenario), args.seed)
    past = record(simulation, args.hours * 60)
    passed = report(simulation, past)
    build = "compiled" if COMPILED else "uncompiled"
    print(f"{args.hours} virtual hours in {time.process_time() - started:.0f} s of CPU, {build}.")
    if args.plots:
        plot(past, args.plots)
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
