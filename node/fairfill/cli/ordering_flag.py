"""`--ordering`, for each command that makes blocks."""

import argparse

from fairfill.sequencer.ordering import ORDERINGS


def add_ordering_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--ordering",
        type=lambda text: text.lower().replace("-", "_"),
        choices=ORDERINGS,
        default="arrival",
        help="the sequence in which a block runs its requests (default: %(default)s)",
    )
