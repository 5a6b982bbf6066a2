"""Gives a new demo a past: its traders' accounts, and a stretch of their trading."""

from typing import Final

from fairfill.chain.chain import Chain
from fairfill.chain.credentials import hash_key
from fairfill.engine.operations import CancelAll, Register
from fairfill.engine.refusals import Refusal
from fairfill.engine.rules import BlockParams
from fairfill.errors import FairfillError
from fairfill.sequencer.clock import Clock
from fairfill.sequencer.host import append_block
from fairfill.simulator.virtual_crowd import VirtualCrowd
from fairfill.store.records import CredentialRow
from fairfill_client.traders import Mix
from fairfill_client.traders.live import trader_key
from fairfill_client.traders.maker import Maker
from fairfill_client.traders.staff import Treasurer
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


async def seed_history(chain: Chain, mix: Mix, seed: int, secret: str, history_ms: int) -> None:
    """These are ordinary blocks: they are hashed, stored and verified like any other."""
    traders = VirtualCrowd(chain.state, mix, seed, operator=chain.state.operator)
    crowd = traders.crowd
    now = Clock().wall_ms()
    start, height = max(chain.head.time, now - history_ms), chain.head.height + 1
    if mix.following is not None and history_ms:
        mix.following.waits_until = now
    names = [trader.name for trader in crowd.traders]
    keys = [CredentialRow(name, hash_key(trader_key(secret, name)), height) for name in names]
    names += [member.name for member in crowd.staff if isinstance(member, Treasurer)]
    execution = chain.begin(BlockParams(start))
    for result in execution.run([Register(name, True, True) for name in names]):
        if isinstance(result, Refusal):
            raise FairfillError(f"the faucet cannot fund the traders: {result.message}")
    await chain.append(execution, chain.head.uptime, keys)
    traders.attach(chain.state)
    if history_ms and names:
        await _trade(chain, traders, start, now)


async def _trade(chain: Chain, traders: VirtualCrowd, start: int, now: int) -> None:
    crowd = traders.crowd
    block_ms = max(BLOCK_MS, (now - start) // BLOCKS_MAX)
    block_ms *= max(1, len(crowd.traders) // TRADERS_AT_FULL_DETAIL)
    makers = [trader for trader in crowd.traders if isinstance(trader, Maker)]
    rungs = [maker.rungs for maker in makers]
    for trader in crowd.traders:
        if isinstance(trader, Maker):
            trader.rungs = min(trader.rungs, COARSE_RUNGS)
        elif isinstance(trader, Noise):
            # With one turn a block it trades less often, so it trades more, for the same volume.
            trader.size *= max(1.0, BLOCK_MS / 1000 / trader.pace)
    for time in range(start + block_ms, now - FINE_MS, block_ms):
        traders.observe(await append_block(chain, time, traders.next_block(time)))
    cancels = [CancelAll(maker.name) for maker in makers]
    traders.observe(await append_block(chain, chain.head.time, cancels))
    for maker, usual in zip(makers, rungs, strict=True):
        maker.rungs = usual
    for time in range(max(chain.head.time, now - FINE_MS) + FINE_BLOCK_MS, now, FINE_BLOCK_MS):
        traders.observe(await append_block(chain, time, traders.next_block(time)))
