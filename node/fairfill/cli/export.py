"""`fairfill export`: trades, candles or an account's fills, oldest first, as CSV or JSON Lines."""

import argparse
import asyncio
import csv
import io
import sys
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Final, TextIO, get_args

import orjson

from fairfill.errors import FairfillError
from fairfill.files.atomic import atomic_file
from fairfill.wire import messages
from fairfill.wire.requests import PAGE_ITEMS_MAX, Interval
from fairfill_client import Client, ClientError, Info, RequestError, round_down

Row = dict[str, Any]

EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
MILLISECOND: Final = timedelta(milliseconds=1)
GIVE_UP_SECONDS: Final = 30.0
RATE_PAUSE_SECONDS: Final = 0.25
FORMULA_STARTS: Final = ("=", "+", "-", "@")


def _columns(*names: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(("datetime", "time", *names)))


COLUMNS: Final = {
    "trades": _columns("height", "id", "market", *messages.Trade.__annotations__),
    "candles": _columns("market", *messages.Candle.__annotations__),
    "fills": _columns(
        *("height", "id", "account", "market", "side", "price", "exact_price"),
        *messages.Fill.__annotations__,
    ),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("url", metavar="URL", help="a node, or several separated by commas")
    parser.add_argument("what", type=str.lower, choices=tuple(COLUMNS))
    parser.add_argument("name", metavar="NAME", help="the market, or for fills the account")
    parser.add_argument("-o", "--output", type=Path, metavar="FILE", help="default: stdout")
    parser.add_argument(
        "--format",
        type=str.lower,
        choices=("csv", "jsonl"),
        help="default: jsonl for a FILE named .jsonl, .ndjson or .json, else csv",
    )
    parser.add_argument("--interval", choices=get_args(Interval), help="of candles (default: 1m)")
    parser.add_argument("--market", help="only the fills in this market")
    parser.add_argument("--start", metavar="TIME", help="from this ISO time (UTC) or ms since 1970")
    parser.add_argument("--end", metavar="TIME", help="up to, and not including, this time")
    parser.add_argument(
        "--verbatim",
        action="store_true",
        help="in CSV, put no ' before a name that a spreadsheet would take for a formula",
    )
    parser.epilog = "Put -- before a name that starts with a dash."


def run(args: argparse.Namespace) -> int:
    for flag, what in (("interval", "candles"), ("market", "fills")):
        if getattr(args, flag) is not None and args.what != what:
            raise FairfillError(f"--{flag} is for {what}, not for {args.what}")
    start = 0 if args.start is None else _parse_time(args.start)
    end = 2**63 if args.end is None else _parse_time(args.end)
    if start >= end:
        raise FairfillError("--start must be before --end")
    try:
        with _open_output(args.output) as file:
            count = asyncio.run(_export(args, start, end, file))
    except ClientError as error:
        raise FairfillError(str(error)) from error
    except BrokenPipeError:
        raise
    except OSError as error:
        raise FairfillError(f"cannot write {args.output or 'stdout'}: {error.strerror}") from error
    if args.output is not None:
        print(f"wrote {count} {args.what} to {args.output}", file=sys.stderr)
    return 0


def _parse_time(text: str) -> int:
    try:
        # Eight digits are a date such as 20260131, and no time that anyone means in 1970.
        if text.isdigit() and len(text) != 8:
            return int(text)
        moment = datetime.fromisoformat(text.strip().upper())
    except ValueError:
        raise FairfillError(f"{text!r} is not a time, such as 2026-01-31T09:30") from None
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // MILLISECOND


@contextmanager
def _open_output(path: Path | None) -> Iterator[TextIO]:
    if path is None or str(path) == "-":
        yield sys.stdout
        sys.stdout.flush()
    else:
        with atomic_file(path) as raw, io.TextIOWrapper(raw, "utf-8", newline="") as file:
            yield file


async def _export(args: argparse.Namespace, start: int, end: int, file: TextIO) -> int:
    async with Client(*args.url.split(","), give_up_seconds=GIVE_UP_SECONDS) as client:
        info = await client.info()
        # Stopping at the present lets an export end however fast the market trades.
        end = min(end, info.time + 1)
        write = None
        count = 0
        async for items in _pages(client, args, start):
            write = write or _writer(args, file)
            for item in items:
                if item["time"] >= end or item.get("height", 0) > info.height:
                    return count
                if item["time"] >= start:
                    write(_row(args, info, item))
                    count += 1
        return count


async def _pages(client: Client, args: argparse.Namespace, start: int) -> AsyncIterator[list[Row]]:
    method = f"get_{args.what}"
    params = {"market": args.name, "interval": args.interval, "limit": PAGE_ITEMS_MAX}
    if args.what == "fills":
        params |= {"account": args.name, "market": args.market}
    cursor = 0
    if args.what == "candles":
        cursor = min(max(start - 1, 0), 2**63 - 1)
        # No cursor lies below a candle that starts at time 0.
        if start <= 0:
            yield (await _patiently(client, method, before=1, **params))["items"]
    while cursor is not None:
        page = await _patiently(client, method, after=cursor, **params)
        yield page["items"]
        cursor = page["next"]


async def _patiently(client: Client, method: str, **params: Any) -> Any:
    """A public node rations its time, and a long export is sure to meet that limit."""
    while True:
        try:
            return await client.call(method, **params)
        except RequestError as error:
            if error.reason != "rate_limited":
                raise
        await asyncio.sleep(RATE_PAUSE_SECONDS)


def _row(args: argparse.Namespace, info: Info, item: Row) -> Row:
    row = {"market": args.name.upper(), "datetime": _iso(item["time"]), **item}
    if args.what == "fills" and item["price"] is not None and item["market"] is not None:
        # As for trades: `price` is always a number, and `exact_price` may be "n/d".
        decimals = info.market(item["market"]).price_decimals
        row |= {"price": f"{round_down(item['price'], decimals):f}", "exact_price": item["price"]}
    return {column: row.get(column) for column in COLUMNS[args.what]}


def _iso(time_ms: int) -> str | None:
    try:
        return (EPOCH + time_ms * MILLISECOND).isoformat(timespec="milliseconds")[:-6] + "Z"
    except OverflowError:
        return None


def _writer(args: argparse.Namespace, file: TextIO) -> Callable[[Row], object]:
    suffix = args.output.suffix.lower() if args.output else ""
    if (args.format or suffix[1:]) in ("jsonl", "ndjson", "json"):
        return lambda row: file.write(orjson.dumps(row).decode() + "\n")
    table = csv.writer(file, lineterminator="\n")
    table.writerow(COLUMNS[args.what])
    if args.verbatim:
        return lambda row: table.writerow(row.values())
    return lambda row: table.writerow(map(_as_text, row.values()))


def _as_text(cell: object) -> object:
    # No exported number is negative, and no name holds an apostrophe, so this can be undone.
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell
