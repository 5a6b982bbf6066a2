"""What `simulate` and `backtest` share: the flags of a run in virtual time, and their tables."""

import argparse
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from statistics import fmean, median
from typing import Final

from fairfill.cli import crowd_flags, genesis_flags
from fairfill.cli.flag_values import Given, duration, whole_number
from fairfill.cli.node_flags import add_ordering_flag
from fairfill.engine.genesis import Genesis
from fairfill.errors import FairfillError
from fairfill.files.genesis_file import demo_genesis
from fairfill_client.traders import Mix

COUNT_MAX: Final = 100_000
SEEDS_MAX: Final = 1_000


def add_arguments(parser: argparse.ArgumentParser, block_ms: int) -> None:
    add = parser.add_argument
    add(
        "--seconds",
        type=duration(1),
        action=Given,
        default=600,
        help="virtual time: seconds, or such as 30m, 6h or 1d (default: 10m, or all of --follow)",
    )
    add("--seed", type=int, default=1, help="default: 1")
    add(
        "--seeds",
        type=whole_number(1, SEEDS_MAX),
        metavar="N",
        help="run N seeds from --seed, on every core, and show the spread of the results",
    )
    crowd_flags.add_arguments(parser)
    add("--traders", type=whole_number(0, COUNT_MAX), help="scale the mix to this many")
    genesis_flags.add_arguments(parser)
    add(
        "--block-ms", type=whole_number(1, COUNT_MAX), default=block_ms, help="default: %(default)s"
    )
    add_ordering_flag(parser)
    add("--json", action="store_true", help="print the results as one JSON object")


def chosen_market(args: argparse.Namespace) -> tuple[Genesis, Callable[[], Mix]]:
    """Also settles `args.seconds`. The function can be sent to another process."""
    genesis = genesis_flags.chosen_genesis(args) or demo_genesis()
    following = crowd_flags.chosen_following(args)
    if args.traders == 0 and (args.mix or args.scenario or (following and following.recordings)):
        raise FairfillError(
            "--mix, --scenario and a file of prices need the crowd; leave out --traders 0"
        )
    if following is not None and "seconds_is_given" not in args:
        args.seconds = following.seconds
    return genesis, partial(crowd_flags.load_mix, args.mix, args.scenario, following)


def chosen_seeds(args: argparse.Namespace) -> range:
    return range(args.seed, args.seed + (args.seeds or 1))


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])])
        for first, *rest in rows
    )


def spread(
    by_seed: Mapping[int, Mapping[str, float | None]], show: Callable[[float], str], units: str
) -> str:
    """A row for each figure that some seed has."""
    rows = [[units, "mean", "median", "lowest", "(seed)", "highest", "(seed)"]]
    for name in dict.fromkeys(name for figures in by_seed.values() for name in figures):
        values = {seed: v for seed, each in by_seed.items() if (v := each.get(name)) is not None}
        if values:
            is_count = all(isinstance(value, int) for value in values.values())
            text = _count if is_count else show
            rows.append([name, text(fmean(values.values())), text(median(values.values()))])
            for seed in (min(values, key=values.__getitem__), max(values, key=values.__getitem__)):
                rows[-1] += text(values[seed]), f"({seed})"
    return aligned(rows)


def _count(value: float) -> str:
    return f"{value:,.1f}".removesuffix(".0")
