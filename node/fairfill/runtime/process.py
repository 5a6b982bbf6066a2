"""What a node does to the process that it has to itself: its loop, limits, log and signals."""

import asyncio
import logging
import signal
import sys
from collections.abc import Coroutine
from contextlib import suppress
from typing import TYPE_CHECKING, Any, TypeVar

from fairfill.engine import COMPILED
from fairfill.errors import OUT_OF_MEMORY, is_out_of_memory

if TYPE_CHECKING:
    from fairfill.runtime.node import LiveNode

T = TypeVar("T")

log = logging.getLogger("fairfill")


def run_loop(main: Coroutine[Any, Any, T]) -> T:
    """On uvloop where it is installed."""
    try:
        from uvloop import new_event_loop
    except ImportError:
        return asyncio.run(main)
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        return runner.run(main)


def _shorten_out_of_memory(record: logging.LogRecord) -> bool:
    """Where it happened to strike says nothing, so it gets no traceback."""
    if record.exc_info and is_out_of_memory(record.exc_info[1]):
        what = record.getMessage().partition("\n")[0]
        record.msg, record.args, record.exc_info = "%s: %s", (what, OUT_OF_MEMORY), None
    return True


def prepare_process() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=logging.WARNING)
    log.setLevel(logging.INFO)
    for handler in logging.getLogger().handlers:
        handler.addFilter(_shorten_out_of_memory)
    # The store's thread needs the interpreter back between statements, and waits this long for it.
    sys.setswitchinterval(0.001)
    allow_many_sockets()


def allow_many_sockets() -> None:
    with suppress(ImportError, ValueError, OSError):
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = 65_536 if hard == resource.RLIM_INFINITY else min(hard, 65_536)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))


def announce(node: "LiveNode") -> None:
    """Says that the node is ready. From here on a signal stops it in order."""
    ports, role, chain = node.ports, node.role.name, node.role.chain
    if ports.binance is not None:
        log.info("the Binance dialect is at %s", ports.address("http", ports.binance))
    log.info("%s of the chain in %s, at height %d", role, chain.store.name, chain.head.height)
    if not COMPILED:
        log.warning(
            "running as pure Python; for speed, run `make compile`, which needs a C compiler"
        )
    _catch_signals(node)
    print(f"listening on {node.url}", flush=True)


def _catch_signals(node: "LiveNode") -> None:
    loop = asyncio.get_running_loop()
    for number in (signal.SIGINT, signal.SIGTERM):
        try:
            loop.add_signal_handler(number, node.asked_to_stop.set)
        except NotImplementedError:
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(node.asked_to_stop.set))
