"""Gives a new demo a past: a stretch of its traders' trading, in ordinary blocks."""

from collections.abc import Iterable
from functools import partial
from typing import Final

from fairfill.chain.chain import Chain
from fairfill.sequencer.role import Sealing
from fairfill.sequencer.sequencer import Sequencer
from fairfill.sequencer.sources import Sources
from fairfill.simulator.crowd_source import CrowdSource, log_failure
from fairfill_client.traders import Mix
from fairfill_client.traders.maker import Maker
from fairfill_client.traders.takers import Noise

BLOCK_MS: Final = 20_000
# A longer past gets its blocks further apart, so that it takes no longer than this many.
BLOCKS_MAX: Final = 3_000
# The last blocks come at about the traders' own pace, so that the books open as they will go on.
FINE_MS: Final = 20_000
FINE_BLOCK_MS: Final = 1_000
COARSE_RUNGS: Final = 2
# Past this many traders there are fewer blocks, so that the start stays quick.
TRADERS_AT_FULL_DETAIL: Final = 70


async def write_past(chain: Chain, mix: Mix, seed: int, start: int, end: int) -> None:
    if mix.following is not None:
        mix.following.waits_until = end
    coarse = CrowdSource(chain.state, mix, seed, on_failure=log_failure)
    traders = coarse.crowd.traders
    if not traders:
        return
    for trader in traders:
        if isinstance(trader, Maker):
            trader.rungs = min(trader.rungs, COARSE_RUNGS)
        elif isinstance(trader, Noise):
            # With one turn a block it trades less often, so it trades more, for the same volume.
            trader.size *= max(1.0, BLOCK_MS / 1000 / trader.pace)
    block_ms = max(BLOCK_MS, (end - start) // BLOCKS_MAX)
    block_ms *= max(1, len(traders) // TRADERS_AT_FULL_DETAIL)
    await _seal_at(chain, coarse, [start, *range(start + block_ms, end - FINE_MS, block_ms)])
    saved = await chain.store.notes()
    fine = CrowdSource(chain.state, mix, seed + 1, saved=saved, on_failure=log_failure)
    await _seal_at(chain, fine, range(max(start, end - FINE_MS), end + 1, FINE_BLOCK_MS))


async def _seal_at(chain: Chain, crowd: CrowdSource, times: Iterable[int]) -> None:
    sequencer = Sequencer(chain, Sealing(manual=True), sources=Sources([crowd]))
    for time in times:
        await sequencer.seal(partial(max, time), None)
