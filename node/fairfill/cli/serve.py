"""`fairfill serve`: run a node."""

import argparse
import math
import signal
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from fairfill.cli.flag_values import number, whole_number
from fairfill.cli.node_flags import add_node_flags, config_from
from fairfill.errors import FairfillError
from fairfill.runtime.config import NodeConfig
from fairfill.runtime.launch import launch
from fairfill.runtime.process import announce, prepare_process, run_loop


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_node_flags(parser, "./fairfill-data")
    add = parser.add_argument_group("playing a run again").add_argument
    add(
        "--play",
        metavar="SOURCE",
        help="run the blocks of a scenario file or a data directory on a new chain, "
        "which is kept only with --data",
    )
    what = "`max`, or a number of 0.000001 or more"
    speed = number(what, 1e-6, math.inf, lambda text: math.inf if text == "max" else float(text))
    add("--speed", type=speed, help="times the recorded pace, or `max` (default: 1)")
    add("--from-height", type=whole_number(0), metavar="N", help="run the first N blocks at once")


def run(args: argparse.Namespace) -> int:
    prepare_process()
    if args.play is not None:
        _play(args)
    elif args.speed or args.from_height is not None:
        raise FairfillError("--speed and --from-height are for --play SOURCE")
    else:
        run_loop(_serve(config_from(args)))
    return 0


async def _serve(config: NodeConfig) -> None:
    async with launch(config) as node, node.running():
        announce(node)
        await node.asked_to_stop.wait()


def _play(args: argparse.Namespace) -> None:
    # Imported only when asked for, to keep start-up quick.
    from fairfill.cli.progress import progress_bar
    from fairfill.play.launch import Playing, run_play

    for flag in ("genesis", "preset", "operator"):
        if getattr(args, flag) is not None:
            raise FairfillError(f"--play takes all that from its source; leave out --{flag}")
    if args.database is not None:
        raise FairfillError("--play runs on one node; give --data in place of --database")
    playing = Playing(args.play, args.speed or 1, args.from_height or 0, args.data is not None)
    # Until the node takes the signal over, it must not leave the directory behind.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with nullcontext(args.data) if args.data else TemporaryDirectory(prefix="fairfill-") as data:
        run_loop(run_play(replace(config_from(args), location=Path(data)), playing, progress_bar))
