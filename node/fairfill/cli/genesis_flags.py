"""The flags that choose a genesis: a file, or a preset."""

import argparse
from pathlib import Path

from fairfill.engine.genesis import Genesis
from fairfill.files.genesis_file import PRESETS, load_genesis, preset_genesis


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    add("--genesis", type=Path, metavar="FILE", help="JSON or TOML (default: the demo's)")
    add("--preset", type=str.lower, choices=PRESETS, help="a genesis that comes with fairfill")


def chosen_genesis(args: argparse.Namespace) -> Genesis | None:
    if args.preset is not None:
        return preset_genesis(args.preset)
    return None if args.genesis is None else load_genesis(args.genesis)
