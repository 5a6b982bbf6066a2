"""Runs the demo: a node, its traders and the commentary, until one of them ends."""

import logging
from dataclasses import replace
from typing import Final

from fairfill.chain.chain import Chain
from fairfill.demo import welcome
from fairfill.demo.commentary import Commentary, Terminal
from fairfill.demo.director import Director
from fairfill.demo.history import write_past
from fairfill.demo.keys import working_keys
from fairfill.engine import Engine
from fairfill.engine.genesis import Genesis
from fairfill.engine.numbers import ceil_div
from fairfill.files.genesis_file import demo_genesis
from fairfill.recorded.following import books_of
from fairfill.runtime.config import NodeConfig
from fairfill.runtime.launch import Past, launch
from fairfill.runtime.process import announce
from fairfill.sequencer.clock import Clock
from fairfill.simulator.market import market_sources
from fairfill_client.traders import Mix

HOUR_MS: Final = 3_600_000

log = logging.getLogger("fairfill")


async def run_demo(
    config: NodeConfig, mix: Mix, seed: int, history_ms: int, open_browser: bool
) -> None:
    genesis, director = config.genesis or demo_genesis(), Director(config, mix, seed)
    if config.genesis is not None or not config.keys_path.exists():
        _check_mix(genesis, mix)
    end = _end_of_past(genesis, history_ms, config.manual_blocks)

    async def seed_chain(chain: Chain) -> None:
        await director.prepare(chain)
        if history_ms:
            log.info("simulating %g hours of history for a new demo", round(history_ms / 3.6e6, 3))
            await write_past(chain, mix, seed, max(chain.head.time, end - history_ms), end)

    async with launch(config, Past(end - history_ms, seed_chain), director) as node:
        operator = director.choose_operator(node.role.chain)
        page = welcome.page_address(node)
        async with node.running():
            announce(node)
            key = working_keys(node.role.chain, config.keys_path, config.genesis).get(operator)
            welcome.introduce(node, None if config.gateway else operator, key)
            books = [f"{page}?market={book.market}" for book in books_of(mix.following)]
            for address in books:
                print(f"a recorded book: {address}", flush=True)
            if open_browser:
                # Never the operator's address: other users can read a process's arguments.
                welcome.open_browser(books[0] if books else page)
            await Commentary(page, Terminal()).run(node)


def _check_mix(genesis: Genesis, mix: Mix) -> None:
    """A mix that does not fit must fail before a chain is created."""
    state = Engine(genesis).state
    state.operator = "operator"
    following = mix.following and replace(mix.following, scales={})
    market_sources(state, replace(mix, following=following), 0)


def _end_of_past(genesis: Genesis, history_ms: int, is_manual: bool) -> int:
    """With manual blocks a run must repeat, so maintenance must always fall on the same blocks."""
    if not is_manual:
        return Clock().wall_ms()
    if genesis.time is not None:
        return genesis.time + history_ms
    interval = genesis.maintenance_interval * 1000
    step = ceil_div(HOUR_MS, interval) * interval
    return max(history_ms, Clock().wall_ms() // step * step)
