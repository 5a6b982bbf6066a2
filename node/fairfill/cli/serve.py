"""`fairfill serve`: run a node."""

import argparse

from fairfill.cli.node_flags import add_node_flags, config_from
from fairfill.runtime.config import NodeConfig
from fairfill.runtime.launch import launch
from fairfill.runtime.process import announce, prepare_process, run_loop


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_node_flags(parser, "./fairfill-data")


def run(args: argparse.Namespace) -> int:
    prepare_process()
    run_loop(_serve(config_from(args)))
    return 0


async def _serve(config: NodeConfig) -> None:
    async with launch(config) as node, node.running():
        announce(node)
        await node.asked_to_stop.wait()
