"""Price feeds: the median of the feeders' prices that have not lapsed."""

from fairfill.engine import refusals
from fairfill.engine.events import FeedChanged
from fairfill.engine.numbers import Ratio, sort_key
from fairfill.engine.operations import PublishFeed
from fairfill.engine.refusals import Refusal
from fairfill.engine.smartcoins.coin import Coin, Publication
from fairfill.engine.smartcoins.margin_calls import check_calls
from fairfill.engine.smartcoins.positions import review_call
from fairfill.engine.smartcoins.revival import revive_by_feed
from fairfill.engine.state import State


def publish_feed(state: State, op: PublishFeed) -> Refusal | None:
    feeder, coin = state.account(op.account), state.coin(op.asset)
    price = coin.parse_price(op.price)
    if feeder.name not in coin.feeders:
        return refusals.NOT_FEEDER
    if coin.prediction and coin.settled:
        return refusals.GLOBALLY_SETTLED
    coin.save_undo()
    coin.published = coin.published.copy()
    coin.published[feeder.name] = Publication(price, state.now + coin.feed_lifetime_ms)
    if _refresh(state, coin):
        if coin.settled and coin.feed is not None:
            revive_by_feed(state, coin)
        check_calls(state, coin)
    return None


def refresh_lapsed(state: State, coins: list[Coin]) -> None:
    """Refreshes the feeds that lost a price: the earliest to lapse first, then in genesis order."""
    lapsed = [
        (coin.feed_lapses, coin.asset.index, coin.symbol)
        for coin in coins
        if coin.feed_lapses is not None and coin.feed_lapses <= state.now
    ]
    for _, _, symbol in sorted(lapsed):
        if _refresh(state, state.coins[symbol]):
            check_calls(state, state.coins[symbol])


def _refresh(state: State, coin: Coin) -> bool:
    """Stores the median, and returns whether that changed the feed."""
    counting = [entry for entry in coin.published.values() if entry.lapses > state.now]
    old, new = coin.feed, None
    coin.touch()
    coin.feed_lapses = None
    if len(counting) >= coin.min_feeds:
        coin.feed_lapses = min([entry.lapses for entry in counting])
        counting.sort(key=_by_price)
        new = counting[len(counting) // 2].price
    if old is new or (old is not None and new is not None and old.n * new.d == new.n * old.d):
        return False
    coin.set_feed(new)
    coin.mark_dirty()
    state.events.append(FeedChanged(coin.symbol, coin.feed_text(), coin.squeeze_text()))
    _review_calls(state, coin, old, new)
    return True


def _by_price(entry: Publication) -> int:
    # In units, a denominator can pass 2^64, so the key needs more bits than `sort_key` gives.
    return (entry.price.n << 256) // entry.price.d


def _review_calls(state: State, coin: Coin, old: Ratio | None, new: Ratio | None) -> None:
    """Only positions between the old threshold and the new one can have changed `called`."""
    was, now = _threshold(coin, old), _threshold(coin, new)
    for rank in coin.ranks.irange(min(was, now) << 64, (max(was, now) + 1) << 64):
        state.journal.visit()
        review_call(state, coin, coin.by_rank[rank], repeat=False)


def _threshold(coin: Coin, feed: Ratio | None) -> int:
    """The sort key of the collateral per unit of debt at which a position is called."""
    if feed is None or coin.prediction:
        return -1
    return sort_key(coin.maintenance_ratio.n * feed.d, coin.maintenance_ratio.d * feed.n)
