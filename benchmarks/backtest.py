"""How much faster than real time a backtest runs, and whether its memory grows.

python -m benchmarks.backtest

It fails if a bot that follows the book gets under 100 times real time, or if memory grows.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

TARGET_SPEED = 100
GROWTH_MAX = 1.15
ROOT = Path(__file__).parents[1]
BOTS = {
    "a bot that follows the book": ["benchmarks/book_follower.py", "{url}", "BTC/USDT"],
    "market_maker.py": ["examples/market_maker.py", "{url}", "BTC/USDT", "95000"],
    "ccxt_reversion.py": ["examples/ccxt_reversion.py", "{binance_url}", "{key}", "BTC/USDT"],
}


def measure(command, seconds, *script):
    """The CPU seconds of the command and its children, and the megabytes of the largest."""
    flags = ["--preset", "spot", "--block-ms", "100", "--seconds", str(seconds), "--json"]
    words = [sys.executable, "-m", "fairfill", command, *flags, *script]
    process = subprocess.Popen(words, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    with process.stdout:
        output = process.stdout.read()
    _, process.returncode, usage = os.wait4(process.pid, 0)
    if process.returncode or json.loads(output)["seconds"] != seconds:
        sys.exit(f"this failed: {' '.join(words)}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=3600)
    seconds = parser.parse_args().seconds
    alone, _ = measure("simulate", seconds)
    print(f"the crowd on a bare engine: {seconds / alone:.0f} times real time")
    measured = {name: measure("backtest", seconds, *script) for name, script in BOTS.items()}
    for name, (cpu, megabytes) in measured.items():
        ratio = f"{cpu / alone:.1f} times the crowd's own cost"
        print(f"{name}: {seconds / cpu:.0f} times real time, {ratio}, {megabytes:.0f} MB")
    first = next(iter(BOTS))
    (cpu, megabytes), (_, longer) = measured[first], measure("backtest", 3 * seconds, *BOTS[first])
    print(f"{first}, for three times as long: {longer:.0f} MB")
    return int(seconds / cpu < TARGET_SPEED or longer > GROWTH_MAX * megabytes)


if __name__ == "__main__":
    sys.exit(main())
