"""`fairfill serve`: run a node."""

import argparse

from fairfill.cli.node_flags import add_node_flags
from fairfill.runtime.launch import hosted_node, run_loop


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_node_flags(parser, "./fairfill-data")


def run(args: argparse.Namespace) -> int:
    run_loop(_serve(args))
    return 0


async def _serve(args: argparse.Namespace) -> None:
    async with hosted_node(args) as node:
        await node.wait()
