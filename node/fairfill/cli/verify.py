"""`fairfill verify`: run a stored chain again, and check all that is stored against it."""

import argparse
import asyncio
import gc
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import rich.progress
from rich.console import Console

from fairfill.chain.verifying import Progress, Verified, verify_chain
from fairfill.store.sqlite import SqliteStore


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data", type=Path, metavar="DIR", help="the node's directory (default: ./fairfill-data)"
    )


def run(args: argparse.Namespace) -> int:
    # The engine frees what it drops by itself, so the collector would only rescan the book.
    gc.set_threshold(1_000_000)
    with _progress_bar() as progress:
        found = asyncio.run(_verify(args, progress))
    print(
        f"ok: heights {found.first} to {found.last}, {found.ops} operations, "
        f"{found.snapshots} snapshots; the last hash is {found.hash.hex()}"
    )
    if found.first:
        print(f"the chain is pruned, so it was run from the snapshot at {found.replayed_after}")
    return 0


async def _verify(args: argparse.Namespace, progress: Progress) -> Verified:
    store = SqliteStore(args.data or Path("fairfill-data"), writable=False)
    try:
        return await verify_chain(store, progress)
    finally:
        await store.close()


@contextmanager
def _progress_bar() -> Iterator[Progress]:
    console = Console(stderr=True)
    columns = (*rich.progress.Progress.get_default_columns(), rich.progress.MofNCompleteColumn())
    hidden = not console.is_terminal
    with rich.progress.Progress(*columns, console=console, transient=True, disable=hidden) as bar:
        task = bar.add_task("verifying blocks", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
