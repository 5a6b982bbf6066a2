"""Reads the values of `fairfill load`'s --stage and --subscribe."""

import argparse
from contextlib import suppress
from typing import Final, get_args

from fairfill.cli.flag_values import number, seconds
from fairfill.wire.requests import Interval
from fairfill_client.load.plan import StreamChoice
from fairfill_client.load.schedule import Stage

RATE_MAX: Final = 10**7
CHANNELS: Final = ("book", "trades", "ticker", "candles", "orders", "margin", "blocks")


def stages(text: str) -> list[Stage]:
    rate_of = number("a rate", 0, RATE_MAX)
    with suppress(argparse.ArgumentTypeError):
        parts = (part.partition(":") for part in text.split(","))
        return [Stage(seconds(0)(time), rate_of(rate)) for time, _, rate in parts]
    raise argparse.ArgumentTypeError(f"{text!r} is not TIME:RATE, such as 30s:5000")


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
