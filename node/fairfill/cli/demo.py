"""`fairfill demo`: a node, simulated traders and the web page, from nothing."""

import argparse
import secrets
from contextlib import suppress
from dataclasses import replace
from typing import Final

from fairfill.cli import crowd_flags, flag_values
from fairfill.cli.node_flags import add_node_flags, config_from
from fairfill.demo.launch import run_demo
from fairfill.errors import FairfillError
from fairfill.runtime.listening import bind
from fairfill.runtime.process import prepare_process, run_loop

BINANCE_PORT: Final = 8766
RETAIN_DAYS: Final = 1.0
HISTORY_SECONDS: Final = 3 * 3600
HISTORY_DAYS_MAX: Final = 365


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_node_flags(parser, "./fairfill-demo")
    parser.set_defaults(retain_days=RETAIN_DAYS)
    parser.epilog = (
        f"Unlike `serve`, the demo has --retain-days {RETAIN_DAYS:g} (or its --history), and "
        f"serves the Binance dialect on port {BINANCE_PORT}, or on any free port."
    )
    parser.add_argument("--no-browser", action="store_true", help="do not open the page")
    crowd_flags.add_arguments(parser)
    parser.add_argument(
        "--history",
        type=flag_values.duration(0),
        default=HISTORY_SECONDS,
        metavar="TIME",
        help="how much past a new demo simulates, such as 30m or 2d; 0 is none (default: 3h)",
    )
    parser.add_argument("--seed", type=int, help="of the traders and prices (default: random)")


def run(args: argparse.Namespace) -> int:
    prepare_process()
    if args.history > HISTORY_DAYS_MAX * 86_400:
        raise FairfillError(f"--history may be at most {HISTORY_DAYS_MAX}d")
    if args.retain_days is RETAIN_DAYS:
        args.retain_days = max(RETAIN_DAYS, args.history / 86_400)
    config = config_from(args)
    if config.binance_port is None:
        config = replace(config, binance_port=_binance_port(args))
    seed = secrets.randbits(32) if args.seed is None else args.seed
    mix = crowd_flags.chosen_mix(args)
    run_loop(run_demo(config, mix, seed, args.history * 1000, not args.no_browser))
    return 0


def _binance_port(args: argparse.Namespace) -> int:
    """The usual port if it is free. Whoever lets the node's port be picked needs no fixed one."""
    if args.port not in (0, BINANCE_PORT):
        with suppress(FairfillError), bind(args.host, BINANCE_PORT, "--binance-port"):
            return BINANCE_PORT
    return 0
