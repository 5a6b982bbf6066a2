"""Reads the numbers, times and directories that flags take."""

import argparse
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, Final

ABOVE_ZERO: Final = 5e-324
UNIT_SECONDS: Final = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86_400}

_TIME_PART = re.compile(r"([0-9]+(?:\.[0-9]+)?) ?(ms|s|m|h|d)")


class Given(argparse.Action):
    """Stores a value, and notes that it is not the default."""

    def __call__(self, _: Any, namespace: argparse.Namespace, value: Any, __: Any = None) -> None:
        vars(namespace).update({self.dest: value, f"{self.dest}_is_given": True})


def add_data_flag(flags: argparse._ActionsContainer, meaning: str) -> None:
    """For a command that reads what `serve` has stored."""
    meaning += " (default: ./%(default)s)"
    flags.add_argument("--data", type=Path, default="fairfill-data", metavar="DIR", help=meaning)


def number(
    what: str, low: float, high: float, read: Callable[[str], float] = float
) -> Callable[[str], float]:
    """A flag's `type`. `read` gets the text in lower case, and a whole value becomes an `int`."""

    def parse(text: str) -> float:
        with suppress(ValueError, OverflowError):
            if low <= (value := read(text.strip().lower())) <= high:
                return int(value) if value % 1 == 0 else value
        raise argparse.ArgumentTypeError(f"{text!r} is not {what}")

    return parse


def whole_number(low: int, high: int = 2**62) -> Callable[[str], float]:
    bounds = f"of {low} or more" if high == 2**62 else f"from {low} to {high}"
    return number(f"a whole number {bounds}", low, high, int)


def positive(most: int) -> Callable[[str], float]:
    return number(f"a number above 0 and up to {most}", ABOVE_ZERO, most)


def seconds(least: float = ABOVE_ZERO) -> Callable[[str], float]:
    return number("a time such as 90, 30s, 1m30s or 2h", least, 10**7, _seconds_in)


def duration(least: int) -> Callable[[str], float]:
    """In whole seconds."""
    what = "a time such as 90, 30m, 6h or 1d"
    return number(what, least, 10**17, lambda text: round(_seconds_in(text)))


def _seconds_in(text: str) -> float:
    parts = _TIME_PART.findall(text)
    has_units = parts and not _TIME_PART.sub("", text)
    return sum(float(n) * UNIT_SECONDS[unit] for n, unit in parts) if has_units else float(text)
