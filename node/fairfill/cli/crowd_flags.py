"""The flags that choose the simulated traders."""

import argparse
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Final

from fairfill.errors import FairfillError
from fairfill_client.traders import SCENARIOS, Mix, TradersError, read_mix

UNIT_SECONDS: Final = {"": 1, "s": 1, "m": 60, "h": 3600, "d": 86_400}


def duration(seconds_min: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        match = re.fullmatch(r"([0-9]{1,12}(?:\.[0-9]+)?) ?([smhd]?)", text.strip().lower())
        seconds = round(float(match[1]) * UNIT_SECONDS[match[2]]) if match else -1
        if seconds < seconds_min:
            raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 90, 30m, 6h or 1d")
        return seconds

    return parse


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
