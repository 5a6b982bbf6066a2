"""The flags that choose the simulated traders."""

import argparse
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from fairfill.cli.load_flags import positive, seconds_in
from fairfill.errors import FairfillError
from fairfill_client.prices import PriceFileError, read_prices
from fairfill_client.traders import SCENARIOS, Mix, TradersError, read_mix
from fairfill_client.traders.following import Following


def duration(seconds_min: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        with suppress(ValueError):
            if 0 <= (seconds := seconds_in(text)) < 1e17 and round(seconds) >= seconds_min:
                return round(seconds)
        raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 90, 30m, 6h or 1d")

    return parse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--mix", type=Path, metavar="FILE", help="a TOML file of traders")
    parser.add_argument(
        "--scenario", type=str.lower, choices=SCENARIOS, help="default: the mix's, or calm"
    )
    parser.add_argument(
        "--follow",
        type=_market_and_file,
        action="append",
        metavar="MARKET=FILE",
        help="the true price follows these recorded candles or trades; may be repeated",
    )
    parser.add_argument(
        "--speed", type=positive(10**9), help="of --follow: 60 plays a minute a second (default: 1)"
    )
    parser.add_argument(
        "--rescale", action="store_true", help="scale --follow's prices to start at the market's"
    )


def _market_and_file(text: str) -> tuple[str, Path]:
    market, _, file = text.partition("=")
    if not (file and "/" in market):
        raise argparse.ArgumentTypeError(f"{text!r} is not MARKET=FILE, such as CORE/USD=btc.csv")
    # A shell leaves a ~ alone in the middle of a word.
    return market.strip().upper(), Path(os.path.expanduser(file))


def chosen_following(args: argparse.Namespace) -> Following | None:
    """Says on standard error what it read."""
    if not args.follow:
        if args.speed or args.rescale:
            raise FairfillError("--speed and --rescale are for --follow MARKET=FILE")
        return None
    if len(dict(args.follow)) < len(args.follow):
        raise FairfillError("--follow names a market twice; join its files into one")
    try:
        recordings = {market: read_prices(path) for market, path in args.follow}
    except PriceFileError as error:
        raise FairfillError(str(error)) from None
    speed = args.speed or 1
    for market, path in args.follow:
        lasts = timedelta(seconds=round(min(recordings[market].duration_ms / speed / 1000, 1e13)))
        read = recordings[market].describe()
        print(f"{market} follows {path.name}: {read}. It plays for {lasts}.", file=sys.stderr)
    return Following(recordings, speed, args.rescale)


def chosen_mix(args: argparse.Namespace) -> Mix:
    return load_mix(args.mix, args.scenario, chosen_following(args))


def load_mix(path: Path | None, scenario: str | None, following: Following | None) -> Mix:
    mix = Mix() if path is None else read_mix(path)
    return replace(mix, scenario=scenario or mix.scenario, following=following)


@contextmanager
def plain_errors() -> Iterator[None]:
    try:
        yield
    except TradersError as error:
        raise FairfillError(str(error)) from None
