"""`fairfill init`: write a commented genesis to start from."""

import argparse
import shlex
import sys
from importlib.resources import files
from pathlib import Path

from fairfill.errors import FairfillError
from fairfill.files.genesis_file import PRESETS, preset_text


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        nargs="?",
        type=Path,
        default=Path("genesis.toml"),
        metavar="FILE",
        help="default: genesis.toml; - is standard output",
    )
    parser.add_argument("--preset", type=str.lower, choices=PRESETS, help="write this one out")


def run(args: argparse.Namespace) -> int:
    path, text = args.file, files("fairfill.files").joinpath("starter.toml").read_text("utf-8")
    if args.preset is not None:
        text = preset_text(args.preset)
    if str(path) == "-":
        sys.stdout.write(text)
        return 0
    if path.suffix.lower() != ".toml":
        raise FairfillError(f"the genesis is written in TOML, so end its name in .toml, not {path}")
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise FairfillError(f"{path} already exists; move it away, or give another name") from None
    except OSError as error:
        raise FairfillError(f"cannot write {path}: {error.strerror}") from None
    command = "demo" if args.preset else "serve"
    print(f"wrote {path}; edit it, then run: fairfill {command} --genesis {shlex.quote(str(path))}")
    return 0
