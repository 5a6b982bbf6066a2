"""`fairfill verify`: run a stored chain again, and check all that is stored against it."""

import argparse
import asyncio
from collections.abc import Iterator
from contextlib import contextmanager

import rich.progress
from rich.console import Console

from fairfill.cli.store_flags import add_store_flags, store_location
from fairfill.store.opening import reading_store
from fairfill.verify.blocks import Progress, Verified, verify_chain


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_store_flags(parser)


def run(args: argparse.Namespace) -> int:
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
    async with reading_store(store_location(args)) as store:
        return await verify_chain(store, progress)


@contextmanager
def _progress_bar() -> Iterator[Progress]:
    console = Console(stderr=True)
    columns = (*rich.progress.Progress.get_default_columns(), rich.progress.MofNCompleteColumn())
    hidden = not console.is_terminal
    with rich.progress.Progress(*columns, console=console, transient=True, disable=hidden) as bar:
        task = bar.add_task("verifying blocks", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
