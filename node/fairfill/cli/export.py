"""`fairfill export`: a table of a node, a stored chain or a scenario, oldest first."""

import argparse
import asyncio
import sys
from pathlib import Path
from typing import Final, get_args

from fairfill.cli.progress import progress_bar
from fairfill.engine.refusals import Malformed
from fairfill.errors import FairfillError
from fairfill.export.query import Query
from fairfill.export.sources import rows_of
from fairfill.export.tables import TABLES
from fairfill.export.writers import FORMATS, Write, format_for, open_table
from fairfill.wire.requests import Interval

FLAG_TABLES: Final = {"interval": "candles", "market": "fills", "unit": "standings"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "source",
        metavar="SOURCE",
        help="a node's URL, or several with commas; a data directory; a PostgreSQL URL; a scenario",
    )
    add("what", type=str.lower, choices=tuple(TABLES))
    # With `nargs="?"`, argparse would not look for a name behind a flag.
    add(
        "name",
        metavar="[NAME]",
        help="a market; for margin a smartcoin; for fills, transfers and standings an account "
        "(default: all)",
    ).required = False
    add("-o", "--output", type=Path, metavar="FILE", help="default: stdout")
    add("--format", type=str.lower, choices=FORMATS, help="default: as FILE's name ends, else csv")
    add("--interval", choices=get_args(Interval), help="of candles (default: 1m)")
    add("--market", help="only the fills in this market")
    add("--unit", metavar="ASSET", help="of the standings (default: the first market's quote)")
    add("--start", metavar="TIME", help="from this ISO time (UTC), or seconds or ms since 1970")
    add("--end", metavar="TIME", help="up to, and not including, this time")
    add(
        "--verbatim",
        action="store_true",
        help="in CSV, put no ' before a name that a spreadsheet would take for a formula",
    )
    parser.epilog = "Put -- before a name that starts with a dash."


def run(args: argparse.Namespace) -> int:
    for flag, what in FLAG_TABLES.items():
        if getattr(args, flag) is not None and args.what != what:
            raise FairfillError(f"--{flag} is for {what}, not for {args.what}")
    if args.what == "standings" and args.start is not None:
        raise FairfillError("standings are of one moment, which --end may give")
    output = None if str(args.output) == "-" else args.output
    if output is not None and output.resolve() == Path(args.source).resolve():
        raise FairfillError(f"{output} is the source; write to another file")
    format, warnings, decimals = format_for(output, args.format), list[str](), set[int]()
    # A bar would be drawn over rows that go to the same terminal.
    has_room = output is not None or not sys.stdout.isatty()
    try:
        with (
            progress_bar(f"exporting {args.what}", has_room) as progress,
            open_table(output, format, TABLES[args.what], args.verbatim, decimals) as write,
        ):
            chosen = args.what, args.name, args.interval or "1m", args.market, args.unit
            wanted = decimals if format == "parquet" else None
            query = Query(*chosen, args.start, args.end, progress, warnings.append, wanted)
            count = asyncio.run(_copy(args.source, query, write))
    except Malformed as error:
        raise FairfillError(f"{error.message} ({error.reason})") from None
    except BrokenPipeError:
        raise
    except OSError as error:
        raise FairfillError(f"cannot write {output or 'stdout'}: {error.strerror}") from error
    for warning in warnings:
        print(f"fairfill: note: {warning}", file=sys.stderr)
    if output is not None:
        rows = f"rows of {args.what}" if args.what in ("book", "orders", "margin") else args.what
        print(f"wrote {count} {rows} to {output}", file=sys.stderr)
    return 0


async def _copy(source: str, query: Query, write: Write) -> int:
    count = 0
    async for rows in rows_of(source, query):
        write(rows)
        count += len(rows)
    write([])
    return count
