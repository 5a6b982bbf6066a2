"""Builds a node from its configuration: the store, the ports, the chain and the role."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AsyncExitStack, asynccontextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from fairfill.chain.chain import Chain
from fairfill.chain.creation import create_or_check_chain
from fairfill.chain.recovery import open_chain
from fairfill.runtime import gc_tuning
from fairfill.runtime.config import NodeConfig
from fairfill.runtime.listening import claim_ports
from fairfill.runtime.node import LiveNode
from fairfill.sequencer.clock import Clock
from fairfill.sequencer.host import Host
from fairfill.sequencer.leader import Leader
from fairfill.sequencer.role import OnSealed
from fairfill.server.metrics import Metrics
from fairfill.store.base import Store
from fairfill.store.sqlite import SqliteStore

# Founds and opens the chain of a node that does so in a way of its own.
Lead = Callable[[SqliteStore, OnSealed], Awaitable[Leader]]


class Past(NamedTuple):
    """Blocks for a new chain, before it is served. A genesis with no time gets `start`."""

    start: int
    write: Callable[[Chain], Awaitable[None]]


@asynccontextmanager
async def launch(
    config: NodeConfig, past: Past | None = None, host: Host | None = None, lead: Lead | None = None
) -> AsyncIterator[LiveNode]:
    """`async with launch(config) as node, node.running():` serves for as long as its body runs."""
    create, metrics = partial(_create, config, past), Metrics()
    host = host or Host(config.operator)
    async with AsyncExitStack() as stack:
        if isinstance(config.location, Path):
            store = SqliteStore(config.location)
            stack.push_async_callback(store.close)
        ports = stack.enter_context(claim_ports(config))
        with gc_tuning.collector_paused():
            if lead is not None:
                node = LiveNode(config, ports, metrics, await lead(store, metrics.observe_block))
            elif isinstance(config.location, Path):
                chain = await create(store) or await open_chain(store)
                sealing, on_sealed = config.sealing, metrics.observe_block
                leader = Leader(chain, sealing, config.retention, on_sealed=on_sealed, host=host)
                node = LiveNode(config, ports, metrics, leader)
            else:
                # Imported only when asked for, to keep start-up quick.
                from fairfill.runtime.launch_cluster import join_cluster

                joining = join_cluster(config, config.location, create, metrics.observe_block, host)
                cluster = await stack.enter_async_context(joining)
                node = LiveNode(config, ports, metrics, await cluster.load(), cluster.reload)
            gc_tuning.freeze_what_is_loaded()
        host.check(node.role.chain)
        yield node


async def _create(config: NodeConfig, past: Past | None, store: Store) -> Chain | None:
    """Returns the chain if it had to be opened, to give it a past."""
    start = past.start if past else Clock().wall_ms()
    is_new = await create_or_check_chain(store, config.genesis, config.keys_path, start)
    if not is_new or past is None:
        return None
    await past.write(chain := await open_chain(store))
    return chain
