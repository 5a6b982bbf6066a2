"""How much faster than real time a recorded book backtests, and whether its memory grows.

python -m benchmarks.recorded_book btcusdt_20240808.gz

It fails if a bot that follows the book gets under 30 times real time, or if memory grows.
"""

import argparse
import sys
import tempfile
from pathlib import Path
from random import Random

from benchmarks.backtest import BOTS, GROWTH_MAX, measure
from fairfill.recorded.recording import book_in

TARGET_SPEED = 30
MARKET = "BTC/USDT"
# A day at this rate has 20 million.
UPDATES_PER_SECOND = 232


def write_tardis(path, seconds):
    random, start = Random(1), 1_700_000_000_000_000
    with path.open("w") as file:
        for row in range(seconds * UPDATES_PER_SECOND):
            time, ticks = start + row * 10**6 // UPDATES_PER_SECOND, random.randint(1, 1000)
            side, cents = ("bid", 6_000_000 - ticks) if row % 2 else ("ask", 6_000_000 + ticks)
            size = random.choice([0, random.randint(1, 10**5)]) / 10**5
            file.write(f"x,BTCUSDT,{time},{time},{row < 2},{side},{cents / 100},{size}\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path, help=f"a recording of {MARKET}")
    parser.add_argument("--seconds", type=int, default=7200, help="of the long, made-up book")
    args = parser.parse_args()
    book = book_in(MARKET, [args.file])
    book.survey(lambda done, total: None)
    seconds, follow = (book.end - book.start) // 1000, f"--follow={MARKET}={args.file.absolute()}"
    alone, _ = measure("simulate", seconds, follow)
    print(f"the recording and the crowd on a bare engine: {seconds / alone:.0f} times real time")
    speeds = []
    for name, script in BOTS.items():
        # The maker is told where the price is.
        script = [f"{book.summary()['first']:.0f}" if word.isdigit() else word for word in script]
        cpu, megabytes = measure("backtest", seconds, follow, *script)
        speeds.append(seconds / cpu)
        ratio = f"{cpu / alone:.1f} times the bare engine's cost"
        print(f"{name}: {speeds[-1]:.0f} times real time, {ratio}, {megabytes:.0f} MB")
    peaks = []
    with tempfile.TemporaryDirectory() as scratch:
        for length in args.seconds // 8, args.seconds:
            write_tardis(path := Path(scratch, "book.csv"), length)
            cpu, megabytes = measure("simulate", length, "--traders=0", f"--follow={MARKET}={path}")
            peaks.append(megabytes)
            count = length * UPDATES_PER_SECOND
            print(f"{count:,} made-up updates: {count / cpu:,.0f} a second, {megabytes:.0f} MB")
    return int(speeds[0] < TARGET_SPEED or peaks[1] > GROWTH_MAX * peaks[0])


if __name__ == "__main__":
    sys.exit(main())
