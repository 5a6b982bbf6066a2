"""Which smartcoins have timed work, so that a block looks at no others."""

from fairfill.engine.ranked import ID_BITS
from fairfill.engine.smartcoins.coin import Coin
from fairfill.engine.state import State


def reschedule(state: State, coin: Coin) -> None:
    due = coin.feed_lapses
    if coin.requests:
        request_due = 0 if coin.settled else coin.requests[0].due
        due = request_due if due is None else min(due, request_due)
    key = None if due is None else due << ID_BITS | coin.asset.index
    if key != coin.due_key:
        if coin.due_key is not None:
            state.coins_due.remove(coin.due_key)
        if key is not None:
            state.coins_due.add(key, coin)
        coin.due_key = key


def coins_due(state: State) -> list[Coin]:
    """Those with a request to run or refund, or a price that lapses, in genesis order."""
    for coin in state.changes.coins.values():
        reschedule(state, coin)
    due = state.coins_due.below((state.now + 1) << ID_BITS)
    due.sort(key=_index)
    return due


def _index(coin: Coin) -> int:
    return coin.asset.index
