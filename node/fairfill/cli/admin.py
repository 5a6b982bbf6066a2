"""`fairfill admin`: the operator's terminal. Its actions are in `admin_actions`."""

import argparse
import asyncio
import re
import sys
from pathlib import Path

import orjson
from rich.console import Console
from rich.table import Table
from rich.text import Text

from fairfill.cli.admin_actions import ACTIONS
from fairfill.cli.admin_desk import Desk, Report
from fairfill_client import Client
from fairfill_client.connection import spared

GIVE_UP_SECONDS = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("url", metavar="URL", help="a node, or several separated by commas")
    parser.epilog = "The operator's key comes from keys.json in --data, or from FAIRFILL_KEY."
    parser.set_defaults(data=None, json=False)
    _add_shared_flags(parser)
    actions = parser.add_subparsers(required=True, metavar="ACTION")
    for name, action in ACTIONS.items():
        command = actions.add_parser(name, help=action.summary, description=action.summary)
        # The wire's spelling works too, but would clutter the help as an alias.
        actions.choices.setdefault(name.replace("-", "_"), command)
        # Or argparse would take -20% for a flag.
        command._negative_number_matcher = re.compile(r"-[0-9.]")
        for names, options in action.arguments:
            command.add_argument(*names, **options)
        _add_shared_flags(command)
        command.set_defaults(action=action)


def _add_shared_flags(parser: argparse.ArgumentParser) -> None:
    """They may stand before or after the action."""
    add, unset = parser.add_argument, argparse.SUPPRESS
    add("--data", type=Path, metavar="DIR", default=unset, help="the node's data directory")
    add("--json", action="store_true", default=unset, help="print the result as JSON")


def run(args: argparse.Namespace) -> int:
    report = asyncio.run(_act(args))
    if args.json:
        sys.stdout.buffer.write(orjson.dumps(report.result) + b"\n")
    else:
        _show(report)
    return 0


async def _act(args: argparse.Namespace) -> Report:
    urls = [spared(url) for url in args.url.split(",")]
    async with Client(*urls, give_up_seconds=GIVE_UP_SECONDS) as client:
        report: Report = await args.action.run(Desk(client, await client.info(), args.data), args)
        return report


def _show(report: Report) -> None:
    if report.text:
        print(report.text)
    if report.rows:
        table = Table(box=None, pad_edge=False)
        for name in report.rows[0]:
            is_words = name in ("account", "market", "status", "key", "simulated")
            table.add_column(name, justify="left" if is_words else "right")
        for row in report.rows:
            table.add_row(*(Text(str(value)) for value in row.values()))
        # As wide as it needs, so that no name or key is ever cut.
        Console(highlight=False, width=1_000).print(table)
