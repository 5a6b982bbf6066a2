"""The flags that choose the simulated traders."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from fairfill.errors import FairfillError
from fairfill_client.traders import SCENARIOS, Mix, TradersError, read_mix


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--mix", type=Path, metavar="FILE", help="a TOML file of traders")
    parser.add_argument(
        "--scenario", type=str.lower, choices=SCENARIOS, help="default: the mix's, or calm"
    )


def chosen_mix(args: argparse.Namespace) -> Mix:
    mix = Mix() if args.mix is None else read_mix(args.mix)
    return replace(mix, scenario=args.scenario or mix.scenario)


@contextmanager
def plain_errors() -> Iterator[None]:
    try:
        yield
    except TradersError as error:
        raise FairfillError(str(error)) from None
