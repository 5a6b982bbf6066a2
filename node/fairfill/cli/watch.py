"""`fairfill watch`: one stream, live in a terminal and as JSON Lines in a pipe."""

import argparse
import asyncio
import logging
import sys
from collections.abc import AsyncIterator
from typing import Final, get_args

import orjson
from rich.console import Console
from rich.live import Live
from rich.text import Text

from fairfill.cli import watch_views
from fairfill.errors import FairfillError
from fairfill.streams.channels import CHANNELS
from fairfill.wire.requests import Interval
from fairfill_client import Client, Info, StateStream
from fairfill_client.connection import Json
from fairfill_client.subscription import SNAPSHOT_APART

CHANNELS_OF_FLAG: Final = {
    "depth": [name for name, channel in CHANNELS.items() if "depth" in channel.options],
    "interval": [name for name, channel in CHANNELS.items() if "interval" in channel.options],
    "since": [name for name, channel in CHANNELS.items() if channel.is_resumable],
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("url", metavar="URL", help="a node, or several separated by commas")
    parser.add_argument("channel", type=str.lower, choices=list(CHANNELS))
    parser.add_argument(
        "name",
        metavar="NAME",
        nargs="?",
        help="the market, smartcoin or account (default: the first market or smartcoin)",
    )
    parser.add_argument("--depth", type=int, help="book levels a side")
    parser.add_argument("--interval", choices=get_args(Interval), help="of candles (default: 1m)")
    parser.add_argument("--since", type=int, metavar="HEIGHT", help="replay what came after it")
    parser.add_argument("--count", type=int, metavar="N", help="stop after N messages")
    parser.add_argument("--json", action="store_true", help="JSON Lines even in a terminal")
    parser.epilog = "Put -- before a name that starts with a dash."


def run(args: argparse.Namespace) -> int:
    for flag, channels in CHANNELS_OF_FLAG.items():
        if getattr(args, flag) is not None and args.channel not in channels:
            raise FairfillError(f"--{flag} is for {', '.join(channels)}, not for {args.channel}")
    for flag in ("depth", "since", "count"):
        least = 0 if flag == "since" else 1
        if getattr(args, flag) is not None and not least <= getattr(args, flag) < 2**63:
            raise FairfillError(f"--{flag} must be at least {least} and below 2^63")
    asyncio.run(_watch(args))
    return 0


async def _watch(args: argparse.Namespace) -> None:
    console = Console(highlight=False)
    in_terminal = sys.stdout.isatty() and not args.json
    # A terminal shows the state of the connection in place. A pipe's reader gets it on stderr.
    handler = logging.NullHandler() if in_terminal else logging.StreamHandler()
    handler.setFormatter(logging.Formatter("fairfill: %(message)s"))
    logging.getLogger("fairfill_client").addHandler(handler)

    async with Client(*args.url.split(",")) as client:
        params = _subject(args.channel, args.name, await client.info())
        depth = args.depth
        if in_terminal and args.channel in CHANNELS_OF_FLAG["depth"] and depth is None:
            depth = max(1, min(20, (console.height - 5) // 2))
        stream = await client.subscribe(
            args.channel, since=args.since, depth=depth, interval=args.interval, **params
        )
        messages = _messages(stream, args)
        if in_terminal:
            title = " ".join([args.channel, *params.values()])
            await _show(console, client, title, args.channel, messages)
        else:
            async for message in messages:
                sys.stdout.buffer.write(orjson.dumps({"channel": args.channel, **message}) + b"\n")
                sys.stdout.buffer.flush()


def _subject(channel: str, name: str | None, info: Info) -> dict[str, str]:
    subject = CHANNELS[channel].subject
    if subject is None:
        if name is not None:
            raise FairfillError(f"the {channel} channel takes no name")
        return {}
    if subject == "account":
        if name is None:
            raise FairfillError("name the account to watch")
        return {subject: name}
    markets = [market.name for market in info.markets]
    smartcoins = [asset.symbol for asset in info.assets if asset.backing]
    noun, known = ("market", markets) if subject == "market" else ("smartcoin", smartcoins)
    if not known:
        raise FairfillError(f"this exchange has no {noun}")
    if name is not None and name.upper() not in known:
        raise FairfillError(f"there is no {noun} {name}: this exchange has {', '.join(known)}")
    return {subject: (name or known[0]).upper()}


async def _messages(
    stream: StateStream[Json, Json], args: argparse.Namespace
) -> AsyncIterator[Json]:
    count = 0
    if args.channel in SNAPSHOT_APART and CHANNELS[args.channel].snapshot and args.since is None:
        count += 1
        yield stream.snapshot
    while count != args.count:
        count += 1
        yield await anext(stream)


async def _show(
    console: Console, client: Client, title: str, channel: str, messages: AsyncIterator[Json]
) -> None:
    view = watch_views.VIEWS.get(channel, watch_views.View)()

    def draw() -> None:
        state = Text(f"block {client.height}", "dim")
        if not client.connected:
            state = Text("reconnecting: this is out of date", "bold red")
        status = Text.assemble((title, "bold"), "  ", state, ("  Ctrl-C stops", "dim"))
        live.update(view.frame(status, console.height), refresh=True)

    async def keep_drawing() -> None:
        while True:
            draw()
            await asyncio.sleep(0.1)

    with Live(console=console, auto_refresh=False) as live:
        painter = asyncio.create_task(keep_drawing())
        try:
            async for message in messages:
                if lines := view.accept(message):
                    console.print(Text("\n").join(lines))
        finally:
            painter.cancel()
            draw()
