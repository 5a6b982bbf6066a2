"""`fairfill load`: simulated traders at a fixed rate, with honest latencies and checked books."""

import argparse
import math
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event
from typing import Final

import orjson
from rich.console import Console

from fairfill.chain.keys_file import read_keys
from fairfill.cli import crowd_flags
from fairfill.cli.node_flags import whole_number
from fairfill.errors import FairfillError
from fairfill.files.atomic import atomic_file
from fairfill_client import ClientError
from fairfill_client.connection import websocket_url
from fairfill_client.load.coordinator import run_load
from fairfill_client.load.outcome import Outcome
from fairfill_client.load.plan import Plan, usual_connections
from fairfill_client.load.report import render_report
from fairfill_client.load.terminal import Progress, print_summary

INTERRUPTED: Final = 130


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("url", metavar="URL", help="the node, as `fairfill serve` prints it")
    add("--traders", type=whole_number(1, 10**6), default=100, metavar="N", help="default: 100")
    add(
        "--rate",
        type=_positive(10**7),
        default=1000,
        help="operations a second in all; where --find-max starts (default: 1000)",
    )
    add(
        "--seconds",
        type=_positive(10**7),
        help="how long to send (default: 10; with --find-max, 5 at each rate)",
    )
    add("--seed", type=whole_number(0, 2**63 - 1), default=1, help="default: 1")
    crowd_flags.add_arguments(parser)
    add(
        "--keys",
        type=Path,
        metavar="FILE",
        help="the node's keys.json: its oracle then publishes feeds, which margin calls need",
    )
    add(
        "--connections",
        type=whole_number(1, 10**5),
        metavar="N",
        help="that the traders share (default: one for each 100 traders, at least 4)",
    )
    add(
        "--ops-per-submit",
        type=whole_number(1, 10**6),
        metavar="N",
        help="default: as few as keep each worker to 2,000 requests a second",
    )
    add(
        "--subscribers",
        type=whole_number(0, 10**5),
        metavar="N",
        help="passive connections that verify every book (default: one for each worker)",
    )
    add(
        "--workers",
        type=whole_number(1, 256),
        default=1,
        metavar="N",
        help="processes (default: 1)",
    )
    add("--max-p99", type=_positive(10**9), metavar="MS", help="exit 1 if the p99 is above this")
    add(
        "--find-max",
        action="store_true",
        help="search for the highest rate that holds --max-p99 (default: 250 ms, or 2.5 blocks)",
    )
    add(
        "--timeout",
        type=_positive(10**5),
        default=30,
        metavar="SECONDS",
        help="give up on a node that answers nothing for this long (default: 30)",
    )
    add("--cancel-at-end", action="store_true", help="leave none of the traders' orders open")
    add("--json", action="store_true", help="print the result as one JSON object")
    add("--report", type=Path, metavar="FILE.html", help="write a self-contained page with plots")


def run(args: argparse.Namespace) -> int:
    if args.report is not None:
        _check_writable(args.report)
    _allow_many_sockets()
    try:
        outcome = _measure(_plan(args))
    except ClientError as error:
        raise FairfillError(str(error)) from error
    summary = outcome.summary()
    if args.json:
        print(orjson.dumps(summary).decode(), flush=True)
    else:
        print_summary(Console(highlight=False, width=None if sys.stdout.isatty() else 100), summary)
    for note in summary["notes"]:
        print(f"fairfill: note: {note}", file=sys.stderr)
    for failure in summary["failures"]:
        print(f"fairfill: {failure}", file=sys.stderr)
    if args.report is not None:
        try:
            with atomic_file(args.report) as file:
                file.write(render_report(outcome, summary).encode())
        except OSError as error:
            raise FairfillError(f"cannot write {args.report}: {error.strerror}") from None
    return INTERRUPTED if outcome.interrupted else int(not summary["ok"])


def _plan(args: argparse.Namespace) -> Plan:
    connections = args.connections or usual_connections(args.traders, args.workers)
    if connections > args.traders:
        raise FairfillError("--connections is above --traders; for idle ones use --subscribers")
    if args.workers > connections:
        raise FairfillError("each of the --workers needs a trader and a connection of its own")
    keys = {} if args.keys is None else read_keys(args.keys)
    if args.keys is not None and not keys:
        raise FairfillError(f"--keys: {args.keys} is missing or holds no key")
    return Plan(
        url=websocket_url(args.url),
        traders=args.traders,
        rate=args.rate,
        seconds=args.seconds or (5 if args.find_max else 10),
        connections=connections,
        subscribers=args.workers if args.subscribers is None else args.subscribers,
        workers=args.workers,
        seed=args.seed,
        timeout_seconds=args.timeout,
        ops_per_submit=args.ops_per_submit,
        scenario=args.scenario,
        mix=args.mix,
        keys=keys,
        p99_ms_max=args.max_p99,
        find_max=args.find_max,
        cancel_at_end=args.cancel_at_end,
    )


def _measure(plan: Plan) -> Outcome:
    progress = Progress(Console(stderr=True, highlight=False))
    try:
        with _stop_on_interrupt() as stop:
            return run_load(plan, progress.show, stop)
    finally:
        progress.close()


@contextmanager
def _stop_on_interrupt() -> Iterator[Event]:
    """The first Ctrl-C ends the test with a result, and the second ends it at once."""
    stop = Event()

    def on_interrupt(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    usual = signal.signal(signal.SIGINT, on_interrupt)
    try:
        yield stop
    finally:
        signal.signal(signal.SIGINT, usual)


def _check_writable(path: Path) -> None:
    """Before the run, so that a long one is not lost to a slip in the path."""
    if os.path.isdir(path):
        raise FairfillError(f"cannot write {path}: it is a directory")
    if not os.path.isdir(path.parent):
        raise FairfillError(f"cannot write {path}: there is no directory {path.parent}")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise FairfillError(f"cannot write {path}: permission denied")


def _allow_many_sockets() -> None:
    with suppress(ImportError, OSError, ValueError):
        import resource

        _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def _positive(most: int) -> Callable[[str], float]:
    def read(text: str) -> float:
        with suppress(ValueError):
            if math.isfinite(value := float(text)) and 0 < value <= most:
                return int(value) if value.is_integer() else value
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above 0 and up to {most}")

    return read
