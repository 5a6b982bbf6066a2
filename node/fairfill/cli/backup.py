"""`fairfill backup`: copy the chain of a node, running or not, into a new data directory."""

import argparse
import asyncio
import os
import shutil
import tempfile
from pathlib import Path

from fairfill.chain.keys_file import KEYS_NAME
from fairfill.cli.flag_values import add_data_flag
from fairfill.demo.keys import SECRET_FILE
from fairfill.errors import FairfillError
from fairfill.files.atomic import publish
from fairfill.store.opening import reading_store
from fairfill.store.sqlite import FILE_NAME, UNFINISHED, SqliteStore


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("to", type=Path, metavar="TO", help="a new or empty directory")
    add_data_flag(parser, "the node's directory; for PostgreSQL, use pg_dump")


def run(args: argparse.Namespace) -> int:
    try:
        height = asyncio.run(back_up(args.data, args.to))
    except OSError as error:
        raise FairfillError(f"cannot back up to {args.to}: {error.strerror}") from None
    print(f"copied the chain up to height {height} to {args.to}")
    return 0


async def back_up(data: Path, to: Path) -> int:
    """The chain's file gets its name last, so an unfinished backup never passes for a whole one."""
    store = SqliteStore(data, writable=False)
    try:
        await store.founded()
        to.mkdir(mode=0o700, parents=True, exist_ok=True)
        if any(to.iterdir()):
            raise FairfillError(f"{to} is not empty; give a new directory")
        with tempfile.TemporaryDirectory(prefix=UNFINISHED, dir=to) as scratch:
            drafts = Path(scratch)
            await store.copy_to(drafts / FILE_NAME)
            async with reading_store(drafts) as copy:
                height = await copy.newest_height()
            names = [name for name in (KEYS_NAME, SECRET_FILE) if (data / name).exists()]
            for name in names:
                shutil.copyfile(data / name, drafts / name)
            for name in *names, FILE_NAME:
                os.chmod(drafts / name, 0o600)
                publish(drafts / name, to / name)
        return height
    finally:
        await store.close()
