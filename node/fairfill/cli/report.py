"""`fairfill report`: the results of several load tests on one page, or added up."""

import argparse
import os
from pathlib import Path

import msgspec

from fairfill.errors import FairfillError
from fairfill.files.atomic import output_file
from fairfill_client.load.comparison import render_comparison
from fairfill_client.load.runs import merge, read_run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", type=Path, metavar="RUN.json", help="what `load --json` printed")
    add("-o", "--output", type=Path, metavar="FILE.html", help="a self-contained page with plots")
    add("--merge", action="store_true", help="add up runs that were made at once")
    add("--json", action="store_true", help="with --merge, print the sum as one JSON object")


def run(args: argparse.Namespace) -> int:
    if args.json and not args.merge:
        raise FairfillError("--json prints the sum of the runs, so it needs --merge")
    if args.output is None and not args.json:
        raise FairfillError("give -o FILE.html")
    if args.output is not None and args.output.suffix.lower() == ".json":
        raise FairfillError(f"-o writes a page, and {args.output} is no name for one; see --json")
    names = [path.stem for path in args.files]
    names = names if len(set(names)) == len(names) else list(map(str, args.files))
    if len(set(names)) < len(names):
        raise FairfillError("a file is given twice")
    runs = dict(zip(names, map(read_run, args.files), strict=True))
    if args.merge:
        runs = {" + ".join(names) if len(names) < 4 else f"{len(names)} runs": merge(runs)}
    if args.json:
        print(msgspec.json.encode(*runs.values()).decode())
    if args.output is not None:
        write_page(args.output, render_comparison(runs))
    return 0


def check_writable(path: Path) -> None:
    """Before the run, so that a long one is not lost to a slip in the path."""
    if os.path.isdir(path):
        raise FairfillError(f"cannot write {path}: it is a directory")
    if not os.path.isdir(path.parent):
        raise FairfillError(f"cannot write {path}: there is no directory {path.parent}")
    if not os.access(path if os.path.exists(path) else path.parent, os.W_OK):
        raise FairfillError(f"cannot write {path}: permission denied")


def write_page(path: Path, page: str) -> None:
    with output_file(path) as file:
        file.write(page.encode(errors="replace"))
