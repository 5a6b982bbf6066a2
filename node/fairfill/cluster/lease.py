"""How much longer than `--lease-ms` a working node may be silent.

A block holds the interpreter, so nothing can renew a lease while one runs. The lease must already
cover it.
"""

from time import monotonic, thread_time
from typing import Final

from fairfill.chain.chain import Chain, Published
from fairfill.engine import COMPILED
from fairfill.engine.state import State

# To fill or cancel one order, then store and publish that, with room for a slower machine.
ITEM_MS: Final = 0.05 if COMPILED else 0.1
STALL_MEMORY_SECONDS: Final = 600
GRACE_MS_MAX: Final = 3_600_000


class Stalls:
    """The longest that this process has lately worked without a break. A freeze is not work."""

    def __init__(self) -> None:
        self.longest_ms = 0.0
        self._longest_at = monotonic()
        self._worked = thread_time()

    def restart(self) -> None:
        """What the process did since the last break does not count."""
        self._worked = thread_time()

    def note_break(self) -> None:
        now, before = monotonic(), self._worked
        self._worked = thread_time()
        stall_ms = (self._worked - before) * 1000
        if stall_ms >= self.longest_ms or now - self._longest_at > STALL_MEMORY_SECONDS:
            self.longest_ms, self._longest_at = stall_ms, now


class Grace:
    """The worst block ends every order and position that there is."""

    def __init__(self, chain: Chain, lease_ms: int, stalls: Stalls) -> None:
        self._chain = chain
        self._lease_ms = lease_ms
        self._stalls = stalls
        self._items = _count_items(chain.state)
        # Each may have added an item. Counting visits every account, so it waits for enough.
        self._changes = 0
        chain.listen(self._after_block)

    def _after_block(self, published: Published) -> None:
        state = self._chain.state
        self._changes += published.op_count + published.event_count
        if self._changes > min(len(state.accounts), 10_000) + len(state.coins):
            self._items, self._changes = _count_items(state), 0

    def needed_ms(self, block_ops: int) -> int:
        """Nothing while half of the lease covers a block of so many operations."""
        foreseen_ms = (self._items + self._changes + block_ops) * ITEM_MS
        # What was measured covers what is not foreseen, so that no block deposes a node twice.
        worst_ms = max(foreseen_ms, 2 * self._stalls.longest_ms)
        return min(GRACE_MS_MAX, max(0, int(worst_ms) - self._lease_ms // 2))


def _count_items(state: State) -> int:
    waiting = sum(len(coin.requests) + len(coin.collateral_bids) for coin in state.coins.values())
    return state.size() - len(state.accounts) + waiting
