"""`--data` or `--database`, for the commands that read a chain beside a running node."""

import argparse
from pathlib import Path


def add_store_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_mutually_exclusive_group().add_argument
    meaning = "a node's directory (default: ./%(default)s)"
    add("--data", type=Path, default=Path("fairfill-data"), metavar="DIR", help=meaning)
    add("--database", metavar="URL", help="a cluster's PostgreSQL database")


def store_location(args: argparse.Namespace) -> Path | str:
    location: Path | str = args.data if args.database is None else args.database
    return location
