"""`fairfill verify`: run a stored chain again, and check all that is stored against it."""

import argparse
import asyncio

from fairfill.cli.flag_values import add_data_flag
from fairfill.cli.progress import progress_bar
from fairfill.files.scenario import Progress
from fairfill.store.opening import reading_store
from fairfill.verify.blocks import Verified, verify_chain


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group()
    add_data_flag(source, "a node's directory")
    source.add_argument("--database", metavar="URL", help="a cluster's PostgreSQL database")


def run(args: argparse.Namespace) -> int:
    with progress_bar("verifying blocks") as progress:
        found = asyncio.run(_verify(args, progress))
    print(
        f"ok: heights {found.first} to {found.last}, {found.ops} operations, "
        f"{found.snapshots} snapshots; the last hash is {found.hash.hex()}"
    )
    if found.first:
        print(f"the chain is pruned, so it was run from the snapshot at {found.replayed_after}")
    return 0


async def _verify(args: argparse.Namespace, progress: Progress) -> Verified:
    async with reading_store(args.data if args.database is None else args.database) as store:
        return await verify_chain(store, progress)
