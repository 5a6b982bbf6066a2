"""The flags that choose the simulated traders."""

import argparse
import os
import sys
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

from fairfill.cli.flag_values import positive
from fairfill.cli.progress import progress_bar
from fairfill.errors import FairfillError
from fairfill.recorded.following import FollowingBooks
from fairfill.recorded.recording import book_in
from fairfill_client.prices import read_prices
from fairfill_client.traders import SCENARIOS, Mix, read_mix
from fairfill_client.traders.following import Following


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
        help="recorded candles or trades for the true price to follow, or a recorded book to "
        "trade in; may be repeated",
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


def chosen_following(args: argparse.Namespace, takes_books: bool = True) -> Following | None:
    """Says on standard error what it read."""
    if not args.follow:
        if args.speed or args.rescale:
            raise FairfillError("--speed and --rescale are for --follow MARKET=FILE")
        return None
    speed, recordings, books = args.speed or 1, {}, []
    for market in dict(args.follow):
        paths = [path for name, path in args.follow if name == market]
        if (book := book_in(market, paths)) is None:
            recordings[market] = prices = read_prices(paths[0])
            _say_read(market, paths[0].name, prices.describe(), prices.duration_ms / speed)
        elif not takes_books:
            raise FairfillError(f"{book.name} is a book, which demo, simulate and backtest play")
        else:
            with progress_bar(f"reading {book.name}") as progress:
                book.survey(progress)
            books.append(book)
            _say_read(market, book.name, book.describe(), (book.end - book.start) / speed)
            for words in book.left_out.describe():
                print(f"  left out, {words}", file=sys.stderr)
    if args.rescale and not recordings:
        raise FairfillError("a book's prices are taken as they are; leave out --rescale")
    if books:
        return FollowingBooks(recordings, speed, args.rescale, books=books)
    return Following(recordings, speed, args.rescale)


def _say_read(market: str, name: str, description: str, lasts_ms: float) -> None:
    lasts = timedelta(seconds=round(min(lasts_ms / 1000, 1e13)))
    print(f"{market} follows {name}: {description}. It plays for {lasts}.", file=sys.stderr)


def chosen_mix(args: argparse.Namespace) -> Mix:
    return load_mix(args.mix, args.scenario, chosen_following(args))


def load_mix(path: Path | None, scenario: str | None, following: Following | None) -> Mix:
    mix = Mix() if path is None else read_mix(path)
    return replace(mix, scenario=scenario or mix.scenario, following=following)
