"""Gives a new demo a past: its traders' accounts, and some hours of their trading."""

from collections.abc import Sequence
from typing import Final

from fairfill.chain.chain import Chain
from fairfill.chain.credentials import hash_key
from fairfill.engine.operations import CancelAll, Operation, Register
from fairfill.engine.rules import BlockParams
from fairfill.sequencer.clock import Clock
from fairfill.simulator.virtual_crowd import VirtualCrowd
from fairfill.store.records import CredentialRow
from fairfill_client.traders import Mix
from fairfill_client.traders.live import trader_key
from fairfill_client.traders.maker import Maker
from fairfill_client.traders.takers import Noise

HISTORY_MS: Final = 3 * 3600 * 1000
BLOCK_MS: Final = 20_000
# The last blocks come at about the traders' own pace, so that the books open as they will go on.
FINE_MS: Final = 20_000
FINE_BLOCK_MS: Final = 1_000
COARSE_RUNGS: Final = 2
# Past this many traders there are fewer blocks, so that the start stays quick.
TRADERS_AT_FULL_DETAIL: Final = 70


async def seed_history(chain: Chain, mix: Mix, seed: int, secret: str) -> None:
    """These are ordinary blocks: they are hashed, stored and verified like any other."""
    traders = VirtualCrowd(chain.state, mix, seed)
    crowd = traders.crowd
    now = Clock().wall_ms()
    start = max(chain.head.time, now - HISTORY_MS)
    names = [trader.name for trader in crowd.traders]
    keys = [CredentialRow(name, hash_key(trader_key(secret, name)), 1) for name in names]
    await _append(chain, start, [Register(name) for name in names], keys)
    traders.attach(chain.state)

    with chain.listening(lambda published: traders.observe(published.block.events)):
        await _trade(chain, traders, start, now)


async def _trade(chain: Chain, traders: VirtualCrowd, start: int, now: int) -> None:
    crowd = traders.crowd
    block_ms = BLOCK_MS * max(1, len(crowd.traders) // TRADERS_AT_FULL_DETAIL)
    makers = [trader for trader in crowd.traders if isinstance(trader, Maker)]
    rungs = [maker.rungs for maker in makers]
    for trader in crowd.traders:
        if isinstance(trader, Maker):
            trader.rungs = min(trader.rungs, COARSE_RUNGS)
        elif isinstance(trader, Noise):
            # With one turn a block it trades less often, so it trades more, for the same volume.
            trader.size *= max(1.0, BLOCK_MS / 1000 / trader.pace)
    for time in range(start + block_ms, now - FINE_MS, block_ms):
        await _append(chain, time, traders.next_block(time))
    await _append(chain, chain.head.time, [CancelAll(maker.name) for maker in makers])
    for maker, usual in zip(makers, rungs, strict=True):
        maker.rungs = usual
    for time in range(max(chain.head.time, now - FINE_MS) + FINE_BLOCK_MS, now, FINE_BLOCK_MS):
        await _append(chain, time, traders.next_block(time))


async def _append(
    chain: Chain, time: int, ops: Sequence[Operation], keys: Sequence[CredentialRow] = ()
) -> None:
    execution = chain.begin(BlockParams(time))
    execution.run(list(ops))
    await chain.append(execution, chain.head.uptime, list(keys), [])
