"""How much the traders hold where an operator funds them, and what keeps them out of a market."""

from collections.abc import Collection

from fairfill_client.traders.truth import PRICE_MAX, Truth
from fairfill_client.traders.venue import VALUE_MAX, Asset, Market, Venue
from fairfill_client.traders.view import STACKED_SHARE, View

# A stake is worth this many times all that the faucet gives a visitor.
VISITORS_PER_STAKE = 20
# It is also at least this many of a market's smallest orders.
ORDERS_PER_STAKE = 5_000
# In the first market's quote, for a genesis with no faucet.
VISITOR_WORTH_GUESSED = 10_000
# So many stakes must fit into an asset's supply of 2^63 units.
STAKES_IN_SUPPLY = 4_000


def set_stakes(venue: Venue, truth: Truth, keeps_faucet: bool) -> None:
    """Gives each plain asset behind a market a stake, all of about the same worth."""
    if not venue.markets:
        return
    given = [asset.faucet * truth.value(asset) for asset in venue.assets.values() if asset.faucet]
    first = next(iter(venue.markets.values())).quote
    worth = VISITORS_PER_STAKE * (sum(given) or VISITOR_WORTH_GUESSED * truth.value(first))
    if keeps_faucet and given:
        worth = sum(given) / len(given)
    else:
        usable = [m for m in venue.markets.values() if not _why_out_of_range(m, truth)]
        worth = max([worth, *(_least_order(m, truth) * ORDERS_PER_STAKE for m in usable)])
    for market in venue.markets.values():
        for side in (market.base, market.quote):
            asset = venue.roots(side)[-1]
            if not asset.stake or (asset.stake == asset.faucet and not keeps_faucet):
                asset.stake = worth / truth.value(asset)
    for asset in venue.assets.values():
        asset.stake = min(asset.stake, 2**63 * asset.unit / STAKES_IN_SUPPLY)


def _least_order(market: Market, truth: Truth) -> float:
    base = market.lot * truth.value(market.base)
    return max(base, max(market.min_total, market.quote.unit) * truth.value(market.quote))


def why_unobtainable(asset: Asset, view: View, fed: Collection[str]) -> str | None:
    if asset.backing is None:
        return None if asset.stake else f"the faucet gives no {asset.symbol}"
    state, backing = view.coins[asset.symbol], view.venue.assets[asset.backing]
    if why := why_unobtainable(backing, view, fed):
        return f"{why}, so they cannot borrow {asset.symbol}"
    if asset.prediction:
        return f"{asset.symbol} is resolved" if state.settled else None
    if asset.symbol in fed or state.feed is not None:
        return None
    return f"{asset.symbol} has no feed, and they do not play {', '.join(asset.feeders)}"


def _why_out_of_range(market: Market, truth: Truth) -> str | None:
    values = truth.value(market.base), truth.value(market.quote)
    if not all(1e6 / VALUE_MAX < value < VALUE_MAX / 1e6 for value in values):
        return "the prices that lead to it make its assets worth too little or too much to count"
    if not 1 / PRICE_MAX <= (price := truth.price(market)) <= PRICE_MAX:
        return f"its price, {price:.3g}, is not from {1 / PRICE_MAX:g} to {PRICE_MAX:g}"
    return None


def why_too_coarse(market: Market, venue: Venue, truth: Truth) -> str | None:
    """Whether the market's price or its own limits leave a maker nothing to quote."""
    price = truth.price(market)
    if why := _why_out_of_range(market, truth):
        return why
    if market.tick_size and price < market.tick:
        return f"its price, {price:.3g}, is below its tick_size"
    for side in market.base, market.quote:
        *coins, asset = venue.roots(side)
        worth = asset.stake * truth.value(asset) * STACKED_SHARE ** len(coins)
        if worth < _least_order(market, truth):
            return f"a supply of 2^63 units of {asset.symbol} is too small; lower its precision"
    return None
