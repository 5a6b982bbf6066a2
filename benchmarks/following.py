"""Compares a simulated market's one-minute closes with a recording's, and times a long read.

python -m benchmarks.following BTCUSDT-1m-2020-01-01.zip --minutes 180
"""

import argparse
import csv
import resource
import sys
import tempfile
import time
from pathlib import Path

from fairfill.engine.events import Traded
from fairfill.files.genesis_file import preset_genesis
from fairfill.simulator.simulation import Simulation
from fairfill_client.prices import read_prices
from fairfill_client.traders import Mix
from fairfill_client.traders.following import Following
from fairfill_client.traders.venue import number

MARKETS = {"spot": "BTC/USDT", "bitshares": "CORE/USD"}
MISS_MAX, SHARE_MIN = 0.003, 0.95
ROWS = 1_000_000


def misses(recording, preset, minutes):
    market = MARKETS[preset]
    simulation = Simulation(
        preset_genesis(preset), Mix(following=Following({market: recording})), 1
    )
    closes = {}
    for _ in range(minutes * 60 - 1):
        block = simulation.step()
        for event in block.events:
            if type(event) is Traded and event.market == market:
                closes[block.time - block.time % 60_000] = number(event.price)
    rows = zip(recording.times, recording.closes, strict=True)
    return sorted(abs(closes[time] / close - 1) for time, close in rows if time in closes)


def time_reading():
    """Returns the seconds for `read_prices`, and for the `csv` module alone."""
    with tempfile.TemporaryDirectory() as scratch:
        with (path := Path(scratch, "candles.csv")).open("w") as file:
            for start in range(1_577_836_800_000, 1_577_836_800_000 + ROWS * 60_000, 60_000):
                file.write(
                    f"{start},7195.24,7196.25,7183.14,7186.68,51.6,{start},3.5,4,1.5,1.4,0\n"
                )
        started = time.process_time()
        assert len(read_prices(path).times) == ROWS
        read = time.process_time()
        with path.open() as file:
            assert sum(1 for _ in csv.reader(file)) == ROWS
        return read - started, time.process_time() - read


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", help="one-minute candles")
    parser.add_argument("--minutes", type=int, default=180)
    args = parser.parse_args()
    seconds, bare = time_reading()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"{ROWS:,} candles: {seconds:.1f} s, {seconds / bare:.1f} times csv's; {peak:.0f} MiB")
    recording, shares = read_prices(args.file), []
    for preset in MARKETS:
        found = misses(recording, preset, args.minutes)
        shares.append(sum(miss <= MISS_MAX for miss in found) / len(found))
        print(
            f"{preset}: {shares[-1]:.1%} of {len(found)} closes within {MISS_MAX:.1%}; "
            f"the median miss is {found[len(found) // 2]:.3%}"
        )
    return int(min(shares) < SHARE_MIN)


if __name__ == "__main__":
    sys.exit(main())
