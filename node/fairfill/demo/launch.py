"""Runs the demo: a node, its traders and the commentary, until one of them ends."""

import asyncio
import logging
import ssl
from collections.abc import Callable, Coroutine
from dataclasses import replace
from functools import partial
from typing import Any, Final

from fairfill.chain.chain import Chain
from fairfill.demo import welcome
from fairfill.demo.commentary import Commentary, Terminal
from fairfill.demo.director import Director
from fairfill.demo.history import seed_history
from fairfill.demo.keys import staff_keys, traders_secret, working_keys
from fairfill.engine import Engine
from fairfill.files.genesis_file import demo_genesis, is_demo_genesis
from fairfill.runtime.config import NodeConfig
from fairfill.runtime.launch import Past, launch
from fairfill.runtime.process import announce
from fairfill.simulator.virtual_crowd import VirtualCrowd
from fairfill_client.traders import Mix
from fairfill_client.traders.live import LiveCrowd

SECRET_FILE: Final = "traders.key"

log = logging.getLogger("fairfill")


async def run_demo(
    config: NodeConfig, mix: Mix, seed: int, history_ms: int, open_browser: bool
) -> None:
    if config.genesis is not None or not config.keys_path.exists():
        # A mix that does not fit must fail before a chain is created.
        state = Engine(config.genesis or demo_genesis()).state
        trial = replace(mix, following=mix.following and replace(mix.following, scales={}))
        VirtualCrowd(state, trial, 0, operator="operator")
    secret_path, director = config.keys_path.with_name(SECRET_FILE), Director(config)

    async def write_past(chain: Chain) -> None:
        if history_ms:
            log.info("simulating %g hours of history for a new demo", round(history_ms / 3.6e6, 3))
        await director.prepare(chain)
        await seed_history(chain, mix, seed, traders_secret(secret_path), history_ms)

    async with launch(config, Past(history_ms, write_past), director) as node:
        chain = node.role.chain
        operator = director.choose_operator(chain)
        tls, page = _own_tls() if node.ports.tls else None, welcome.page_address(node)
        commentary = Commentary(node.own_url, page, Terminal(), tls)
        jobs: list[Callable[[], Coroutine[Any, Any, object]]] = [
            node.asked_to_stop.wait,
            commentary.run,
        ]
        if not config.gateway:
            traders = LiveCrowd(
                node.own_url,
                mix,
                seed,
                traders_secret(secret_path),
                staff_keys(chain, config.keys_path, config.genesis, operator),
                tls,
                operator=operator,
                keeps_faucet=is_demo_genesis(chain.state.genesis),
            )
            jobs += [
                partial(director.run_traders, node, traders),
                partial(director.keep_calls_coming, commentary),
                partial(director.point_out_stops, commentary),
                director.explain_idle_markets,
            ]
        async with node.running():
            announce(node)
            key = working_keys(node.role.chain, config.keys_path, config.genesis).get(operator)
            welcome.introduce(node, None if config.gateway else operator, key)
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
