"""Runs a node in this process, from the flags to an orderly end. `serve` and `demo` share it."""

import argparse
import asyncio
import gc
import logging
import signal
import socket
import sys
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from fairfill.chain.chain import Chain
from fairfill.chain.creation import create_or_check_chain
from fairfill.chain.recovery import open_chain
from fairfill.cli.node_flags import retention_from, settings_from
from fairfill.engine import COMPILED
from fairfill.files.genesis_file import load_genesis
from fairfill.runtime.gc_tuning import Collector
from fairfill.runtime.node import Node, bind
from fairfill.sequencer.clock import Clock
from fairfill.sequencer.leader import Leader, Sealing
from fairfill.server.context import Shaker
from fairfill.store.base import Store
from fairfill.store.sqlite import SqliteStore

T = TypeVar("T")
# Given a chain that has only its genesis, before the node serves it.
Seed = Callable[[Chain], Awaitable[None]]

log = logging.getLogger("fairfill")


def run_loop(main: Coroutine[Any, Any, T]) -> T:
    """On uvloop where it is installed."""
    try:
        from uvloop import new_event_loop
    except ImportError:
        return asyncio.run(main)
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        return runner.run(main)


def data_directory(args: argparse.Namespace) -> Path:
    directory: Path = args.data or args.default_data
    return directory


def keys_path(args: argparse.Namespace) -> Path:
    return (Path() if args.database else data_directory(args)) / "keys.json"


@asynccontextmanager
async def hosted_node(
    args: argparse.Namespace,
    shaker: Shaker | None = None,
    seed: Seed | None = None,
    seed_ms: int = 0,
) -> AsyncIterator[Node]:
    """Yields a node that is listening. A genesis with no `time` starts `seed_ms` ago."""
    _prepare_process()
    settings = settings_from(args)
    genesis = load_genesis(args.genesis) if args.genesis else None

    async def found(store: Store) -> Chain | None:
        """Returns the chain if it had to be opened, to seed it."""
        is_new = await create_or_check_chain(
            store, genesis, keys_path(args), Clock().wall_ms() - seed_ms
        )
        if not is_new or seed is None:
            return None
        await seed(chain := await open_chain(store))
        return chain

    async with AsyncExitStack() as stack:
        store = None if args.database else SqliteStore(data_directory(args))
        if store is not None:
            stack.push_async_callback(store.close)
        listener = stack.enter_context(bind(settings.host, settings.port, "--port"))
        binance = None
        if settings.binance_port is not None:
            binance = bind(settings.host, settings.binance_port, "--binance-port")
            stack.enter_context(binance)
        sealing = Sealing(settings.block_ms, settings.manual_blocks, settings.limits.for_queue())
        # Recovery builds a million objects and drops none, so collecting would only slow it.
        gc.disable()
        try:
            if store is None:
                # Imported only when asked for, to keep start-up quick.
                from fairfill.runtime.launch_cluster import join_cluster

                node = Node(settings, await join_cluster(args, sealing, found, stack))
            else:
                chain = await found(store) or await open_chain(store)
                node = Node(settings, Leader(chain, *sealing, retention_from(args)))
            Collector(node.role.chain, node.connections.open)
        finally:
            gc.enable()
        node.context.shaker = shaker
        if binance is not None:
            node.on_start.append(partial(_serve_binance, node, binance))
        stack.push_async_callback(node.stop)
        await node.start(listener)
        node.on_start.append(partial(_collect_anew, node))
        _announce(node)
        yield node


async def _serve_binance(node: Node, listener: socket.socket) -> None:
    # Imported only when asked for, since aiohttp is slow to import.
    from fairfill.binance import serve_binance

    # A copy, so that the port stays claimed if the dialect is ended and begun again.
    await serve_binance(node, listener.dup())


async def _collect_anew(node: Node) -> None:
    """Frees the copy of the chain that a cluster node has just replaced."""
    gc.unfreeze()
    gc.collect()
    Collector(node.role.chain, node.connections.open)


def _prepare_process() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    log.setLevel(logging.INFO)
    # The store's thread needs the interpreter back between statements, and waits this long for it.
    sys.setswitchinterval(0.001)
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 65_536 if hard == resource.RLIM_INFINITY else min(hard, 65_536)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def _announce(node: Node) -> None:
    chain = node.role.chain
    role = node.context.intake.role
    log.info("%s of the chain in %s, at height %d", role, chain.store.name, chain.head.height)
    if not COMPILED:
        log.warning("running pure Python, not compiled; for speed, install with a C compiler")
    _catch_signals(node)
    print(f"listening on {node.url}", flush=True)


def _catch_signals(node: Node) -> None:
    loop = asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        try:
            loop.add_signal_handler(number, node.asked_to_stop.set)
        except NotImplementedError:
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(node.asked_to_stop.set))
