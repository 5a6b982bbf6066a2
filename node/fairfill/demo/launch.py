"""Runs the demo: a node, its traders and the commentary, until one of them ends."""

import asyncio
import logging
import ssl
from collections.abc import Callable, Coroutine
from typing import Any, Final

from fairfill.chain.chain import Chain
from fairfill.demo import welcome
from fairfill.demo.commentary import Commentary, Terminal
from fairfill.demo.director import Director
from fairfill.demo.history import HISTORY_MS, seed_history
from fairfill.demo.keys import staff_keys, traders_secret
from fairfill.engine import Engine
from fairfill.files.genesis_file import demo_genesis
from fairfill.runtime.config import NodeConfig
from fairfill.runtime.launch import Past, launch
from fairfill.runtime.process import announce
from fairfill.server.context import Shaker
from fairfill.simulator.virtual_crowd import VirtualCrowd
from fairfill_client.traders import Mix
from fairfill_client.traders.live import LiveCrowd

SECRET_FILE: Final = "traders.key"

log = logging.getLogger("fairfill")


async def run_demo(config: NodeConfig, mix: Mix, seed: int, open_browser: bool) -> None:
    if config.genesis is not None or not config.keys_path.exists():
        # A mix that does not fit must fail before a chain is created.
        VirtualCrowd(Engine(config.genesis or demo_genesis()).state, mix, 0)
    secret_path = config.keys_path.with_name(SECRET_FILE)

    async def write_past(chain: Chain) -> None:
        log.info("simulating %d hours of history for a new demo", HISTORY_MS // 3_600_000)
        await seed_history(chain, mix, seed, traders_secret(secret_path))

    async with launch(config, Past(HISTORY_MS, write_past)) as node:
        keys = staff_keys(node.role.chain, config.keys_path, config.genesis)
        tls, page = _own_tls() if node.ports.tls else None, welcome.page_address(node)
        commentary = Commentary(node.own_url, page, Terminal(), tls)
        jobs: list[Callable[[], Coroutine[Any, Any, object]]] = [
            node.asked_to_stop.wait,
            commentary.run,
        ]
        operator = shaker = None
        if not config.gateway:
            traders = LiveCrowd(node.own_url, mix, seed, traders_secret(secret_path), keys, tls)
            director = Director(node, traders, commentary)
            jobs += [director.run_traders, director.keep_calls_coming, director.point_out_stops]
            if (operator := next(iter(keys), None)) is not None:
                shaker = Shaker(operator, director.shake)
        async with node.running(shaker):
            announce(node)
            welcome.introduce(node, operator, keys.get(operator or ""))
            if open_browser:
                # Never the operator's address: other users can read a process's arguments.
                welcome.open_browser(page)
            tasks = [asyncio.create_task(job()) for job in jobs]
            try:
                done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for task in tasks:
                    task.cancel()
                await asyncio.gather(*tasks, return_exceptions=True)
            if not node.asked_to_stop.is_set():
                done.pop().result()


def _own_tls() -> ssl.SSLContext:
    """For this process's calls to its own port, by an address that no certificate names."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    return context
