"""Keeps what the traders see equal to the ledger: its books, its coins and their accounts."""

from collections.abc import Iterable, Mapping

from fairfill.engine.book import Market, Side
from fairfill.engine.events import (
    BalanceChanged,
    CoinChanged,
    CollateralBidChanged,
    Event,
    OrderChanged,
    PositionSeized,
    PositionState,
)
from fairfill.engine.smartcoins.coin import Coin
from fairfill.engine.state import State
from fairfill_client.traders import Account, View
from fairfill_client.traders.venue import number
from fairfill_client.traders.view import Loan, OpenOrder, order_price

_LOAN_EVENTS = (PositionState, PositionSeized, CollateralBidChanged)


def show_everything(view: View, state: State) -> None:
    for market in state.listed.values():
        _show_market(view, market)
    for coin in state.coins.values():
        _show_coin(view, coin)


def show_block(
    view: View, accounts: Mapping[str, Account], state: State, events: Iterable[Event]
) -> None:
    """Looks only at what the newest block changed."""
    for market in {side.market for side in state.changes.sealed_sides}:
        _show_market(view, market)
    for event in events:
        if isinstance(event, OrderChanged):
            if (account := accounts.get(event.account)) is not None:
                _show_order(account, event)
        elif isinstance(event, BalanceChanged):
            if (account := accounts.get(event.account)) is not None:
                unit = state.assets[event.asset].unit
                account.free[event.asset] = event.free / unit
                account.locked[event.asset] = event.locked / unit
        elif isinstance(event, CoinChanged):
            _show_coin(view, coin := state.coins[event.asset])
            _show_market(view, coin.bids.market)
        elif isinstance(event, _LOAN_EVENTS) and event.account in accounts:
            _show_loan(accounts[event.account], state.coins[event.asset], event)


def best_offer(side: Side) -> tuple[float | None, float]:
    """The price and size at the top of one side, where waiting margin calls may stand."""
    best, base_unit, coin = side.best, side.market.base.unit, side.opposite.coin
    if coin is not None and coin.called and (best is None or coin.squeeze.key < best.price.key):
        debt = sum(coin.positions[name].debt for name in coin.called) / coin.asset.unit
        price = number(coin.squeeze.text)
        return price, debt if side.is_buy else debt / price
    return (None, 0.0) if best is None else (number(best.price.text), best.size / base_unit)


def _show_market(view: View, market: Market) -> None:
    if market.listed:
        top = view.books[market.name]
        top.trade(number(market.last_price or "0") or None)
        top.move(*best_offer(market.bids), *best_offer(market.asks))


def _show_coin(view: View, coin: Coin) -> None:
    seen, feed = view.coins[coin.symbol], coin.feed
    seen.feed = feed.n * coin.backing.unit / (feed.d * coin.asset.unit) if feed else None
    seen.supply = coin.asset.supply / coin.asset.unit
    seen.fund = coin.fund / coin.backing.unit
    seen.settled = coin.settled
    seen.called = set(coin.called)


def _show_order(account: Account, order: OrderChanged) -> None:
    if order.status != "open":
        account.orders.pop(order.order_id, None)
        return
    price = order_price(order.price)
    account.orders[order.order_id] = OpenOrder(
        order.order_id, order.client_id, order.market, order.side, price, order.paid > 0
    )


def _show_loan(
    account: Account, coin: Coin, event: PositionState | PositionSeized | CollateralBidChanged
) -> None:
    is_bid = isinstance(event, CollateralBidChanged)
    loans = account.collateral_bids if is_bid else account.positions
    loans.pop(event.asset, None)
    is_open = getattr(event, "status", "open") == "open"
    if not isinstance(event, PositionSeized) and event.debt and is_open:
        debt, collateral = event.debt / coin.asset.unit, event.collateral / coin.backing.unit
        loans[event.asset] = Loan(debt, collateral)
