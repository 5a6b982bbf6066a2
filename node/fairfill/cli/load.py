"""`fairfill load`: simulated traders at a planned rate, with honest latencies and checked books."""

import argparse
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Event
from typing import Final

import orjson
from rich.console import Console

from fairfill.chain.keys_file import read_keys
from fairfill.cli import crowd_flags, load_flags
from fairfill.cli.flag_values import Given, positive, seconds, whole_number
from fairfill.cli.report import check_writable, write_page
from fairfill.errors import FairfillError
from fairfill.runtime.process import allow_many_sockets
from fairfill_client.connection import websocket_url
from fairfill_client.load.coordinator import run_load
from fairfill_client.load.outcome import LoadResult
from fairfill_client.load.plan import USUAL_SUBSCRIPTIONS, Plan, usual_connections
from fairfill_client.load.report import render_report
from fairfill_client.load.schedule import Schedule
from fairfill_client.load.terminal import Progress, print_summary

INTERRUPTED: Final = 130


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("url", metavar="URL", help="a node, or with commas several of one cluster")
    add("--traders", type=whole_number(1, 10**6), default=100, metavar="N", help="default: 100")
    add(
        "--rate",
        type=positive(load_flags.RATE_MAX),
        action=Given,
        default=1000,
        help="operations a second in all; where --find-max or the first --stage starts "
        "(default: 1000, or with --stage 0)",
    )
    add(
        "--seconds",
        type=seconds(),
        help="how long to send: seconds, or such as 5m (default: 10; with --find-max, 5 a rate)",
    )
    add(
        "--stage",
        type=load_flags.stages,
        action="extend",
        metavar="TIME:RATE",
        help="ramp straight to this rate, as in 30s:5000; repeat it for a shape; 0s:RATE jumps",
    )
    add(
        "--warm-up",
        type=seconds(0),
        default=0,
        metavar="TIME",
        help="first send at the opening rate for this long, and leave that out of the figures",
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
        help="passive connections that verify the market data (default: one a worker or URL)",
    )
    add(
        "--subscribe",
        type=load_flags.subscriptions,
        action="extend",
        metavar="CHANNELS",
        help="what each subscriber follows, such as book:20,ticker,candles:CORE/USD:1s "
        "(default: book,trades)",
    )
    add(
        "--workers",
        type=whole_number(1, 256),
        default=1,
        metavar="N",
        help="processes (default: 1)",
    )
    add(
        "--max-p99",
        type=positive(10**9),
        metavar="MS",
        help="exit 1 if the p99 is above this",
    )
    add(
        "--find-max",
        action="store_true",
        help="search for the highest rate that holds --max-p99 (default: 250 ms, or 2.5 blocks)",
    )
    add(
        "--timeout",
        type=positive(10**5),
        default=30,
        metavar="SECONDS",
        help="give up on a node that answers nothing for this long (default: 30)",
    )
    add("--cancel-at-end", action="store_true", help="leave none of the traders' orders open")
    add("--json", action="store_true", help="print the result as one JSON object")
    add("--report", type=Path, metavar="FILE.html", help="write a self-contained page with plots")


def run(args: argparse.Namespace) -> int:
    if args.report is not None:
        check_writable(args.report)
    allow_many_sockets()
    outcome = _measure(_plan(args))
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
        write_page(args.report, render_report(outcome, summary))
    return INTERRUPTED if outcome.interrupted else int(not summary["ok"])


def _plan(args: argparse.Namespace) -> Plan:
    urls = [websocket_url(url) for url in args.url.split(",")]
    connections = args.connections or usual_connections(args.traders, args.workers, len(urls))
    if connections < len(urls):
        raise FairfillError("each URL needs a trader and a connection of its own")
    if connections > args.traders:
        raise FairfillError("--connections is above --traders; for idle ones use --subscribers")
    if args.workers > connections:
        raise FairfillError("each of the --workers needs a trader and a connection of its own")
    keys = {} if args.keys is None else read_keys(args.keys)
    if args.keys is not None and not keys:
        raise FairfillError(f"--keys: {args.keys} is missing or holds no key")
    rate, seconds = _rate_and_seconds(args)
    # Every subscriber follows `blocks`.
    chosen = [each for each in args.subscribe or USUAL_SUBSCRIPTIONS if each.channel != "blocks"]
    return Plan(
        url=",".join(urls),
        traders=args.traders,
        rate=rate,
        seconds=seconds,
        connections=connections,
        subscribers=max(args.workers, len(urls)) if args.subscribers is None else args.subscribers,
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
        stages=tuple(args.stage or ()),
        warm_up_seconds=args.warm_up,
        subscriptions=tuple(chosen),
        following=crowd_flags.chosen_following(args, takes_books=False),
    )


def _rate_and_seconds(args: argparse.Namespace) -> tuple[float, float]:
    if not args.stage:
        return args.rate, args.seconds or (5 if args.find_max else 10)
    if args.seconds or args.find_max:
        raise FairfillError(
            "--stage sets the rates and the length: leave out --seconds and --find-max"
        )
    rate = args.rate if "rate_is_given" in args else 0
    seconds = sum(stage.seconds for stage in args.stage)
    if not Schedule(0.0, rate, seconds, 1, tuple(args.stage)).ops_until(seconds):
        raise FairfillError(
            "these stages send nothing; follow a jump with a time, as in 0s:500,10s:500"
        )
    return rate, seconds


def _measure(plan: Plan) -> LoadResult:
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
