"""Reads the values of `fairfill load`'s flags: rates, times, stages and subscriptions."""

import argparse
import math
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Final, get_args

from fairfill.wire.requests import Interval
from fairfill_client.load.plan import StreamChoice
from fairfill_client.load.schedule import Stage

RATE_MAX: Final = 10**7
SECONDS_MAX: Final = 10**7
UNIT_SECONDS: Final = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86_400}
CHANNELS: Final = ("book", "trades", "ticker", "candles", "orders", "margin", "blocks")

_TIME_PART = re.compile(r"([0-9]+(?:\.[0-9]+)?) ?(ms|s|m|h|d)")


def _within(value: float, most: int, may_be_zero: bool) -> float:
    if not (math.isfinite(value) and (value > 0 or (may_be_zero and value == 0)) and value <= most):
        raise ValueError
    return int(value) if value.is_integer() else value


def positive(most: int) -> Callable[[str], float]:
    def read(text: str) -> float:
        with suppress(ValueError):
            return _within(float(text), most, False)
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0 and up to {most}")

    return read


def seconds_in(text: str) -> float:
    parts = _TIME_PART.findall(lowered := text.strip().lower())
    has_units = parts and not _TIME_PART.sub("", lowered)
    return sum(float(n) * UNIT_SECONDS[unit] for n, unit in parts) if has_units else float(text)


def seconds(may_be_zero: bool = False) -> Callable[[str], float]:
    def read(text: str) -> float:
        with suppress(ValueError):
            return _within(seconds_in(text), SECONDS_MAX, may_be_zero)
        raise argparse.ArgumentTypeError(f"{text!r} is not a time such as 90, 30s, 1m30s or 2h")

    return read


def stages(text: str) -> list[Stage]:
    found = []
    for part in text.split(","):
        time, _, rate = part.partition(":")
        try:
            found.append(Stage(seconds(True)(time), _within(float(rate), RATE_MAX, True)))
        except (ValueError, argparse.ArgumentTypeError):
            raise argparse.ArgumentTypeError(
                f"{text!r} is not TIME:RATE, such as 30s:5000"
            ) from None
    return found


def subscriptions(text: str) -> list[StreamChoice]:
    return [_subscription(part) for part in text.split(",")]


def _subscription(text: str) -> StreamChoice:
    channel, *details = (part.strip() for part in text.split(":"))
    if (channel := channel.lower()) not in CHANNELS:
        raise argparse.ArgumentTypeError(f"{channel!r} is not one of {', '.join(CHANNELS)}")
    found = StreamChoice(channel)
    for detail in details:
        if channel == "book" and detail.isdecimal() and 0 < len(detail) < 10:
            found = found._replace(depth=int(detail))
        elif channel == "candles" and detail in get_args(Interval):
            found = found._replace(interval=detail)
        elif found.name is None and channel != "blocks":
            found = found._replace(name=detail.upper())
        else:
            raise argparse.ArgumentTypeError(f"{text!r} is not such as book:CORE/USD:20")
    return found
