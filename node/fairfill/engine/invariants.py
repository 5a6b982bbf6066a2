"""What must always hold. `check_totals` runs on every block; `check_everything` scans it all.

One more, no_something_for_nothing, is checked as each trade is recorded.
"""

from collections.abc import Iterable

from fairfill.engine.book import Order, Side
from fairfill.engine.ledger import Asset, Balance
from fairfill.engine.orders import is_spent, partner_of, restable
from fairfill.engine.refusals import InvariantBroken
from fairfill.engine.rounding import cap4
from fairfill.engine.smartcoins.coin import Coin
from fairfill.engine.smartcoins.margin_calls import in_line
from fairfill.engine.state import State
from fairfill.engine.stops.stop import FIRED, NOT_WAITING, TRAILING, stop_of
from fairfill.engine.stops.waiting import last_trade
from fairfill.engine.stops.watch import extreme_of


def check_totals(assets: Iterable[Asset], coins: Iterable[Coin], sides: Iterable[Side]) -> None:
    """Each block passes those that it touched."""
    for asset in assets:
        supply_is_conserved(asset)
    for coin in coins:
        supply_is_conserved(coin.asset)
        supply_is_conserved(coin.backing)
        supply_equals_debt(coin)
        no_book_is_crossed(coin.bids)
    for side in sides:
        no_book_is_crossed(side)


def check_everything(state: State) -> None:
    """Valid between blocks. Recomputes the running totals and indexes, and compares them."""
    balances_add_up(state)
    orders_match_locked_balances(state)
    waiting_orders_are_watched(state)
    no_open_market_holds_orders(state)
    for side in state.sides.values():
        book_is_in_order(side)
    for coin in state.coins.values():
        positions_add_up(coin)
    check_totals(state.assets.values(), state.coins.values(), state.sides.values())


def supply_is_conserved(asset: Asset) -> None:
    held = asset.held + asset.in_coins
    if held != asset.supply:
        raise InvariantBroken(
            f"supply_is_conserved: {held} {asset.symbol} held, {asset.supply} issued"
        )


def supply_equals_debt(coin: Coin) -> None:
    if coin.debt != (0 if coin.settled else coin.asset.supply):
        raise InvariantBroken(
            f"supply_equals_debt: {coin.debt} {coin.symbol} owed, {coin.asset.supply} issued"
        )


def no_balance_is_negative(balance: Balance) -> None:
    if balance.free < 0 or balance.locked < 0:
        raise InvariantBroken(
            f"no_balance_is_negative: {balance.account} has {balance.free} "
            f"{balance.asset.symbol} free and {balance.locked} locked"
        )


def no_book_is_crossed(side: Side) -> None:
    """Margin calls count as part of the book."""
    best, coin = side.best, side.coin
    if best is not None and (
        side.opposite.first(best.price.reach) is not None
        or (coin is not None and in_line(coin, best.price, None) is not None)
    ):
        raise InvariantBroken(f"no_book_is_crossed: {side.market.name} at {best.price.text}")


def balances_add_up(state: State) -> None:
    held, in_coins = [0] * len(state.assets), [0] * len(state.assets)
    for account in state.accounts.values():
        for balance in account.balances.values():
            no_balance_is_negative(balance)
            held[balance.asset.index] += balance.free + balance.locked
    for coin in state.coins.values():
        in_coins[coin.asset.index] += coin.requested
        in_coins[coin.backing.index] += coin.backing_held()
    for asset in state.assets.values():
        if asset.held != held[asset.index] or asset.in_coins != in_coins[asset.index]:
            raise InvariantBroken(
                f"balances_add_up: {asset.symbol} differs from its running totals"
            )


def orders_match_locked_balances(state: State) -> None:
    for account in state.accounts.values():
        unexplained = {symbol: balance.locked for symbol, balance in account.balances.items()}
        for order in account.orders.values():
            symbol, partner = order.side.offered.symbol, partner_of(order)
            locks = order.left
            if partner is not None and partner.id < order.id:
                locks = max(0, order.left - partner.left)
            unexplained[symbol] = unexplained.get(symbol, 0) - locks
        if account.order_count != len(account.orders) or any(unexplained.values()):
            raise InvariantBroken(f"orders_match_locked_balances: {account.name}")


def waiting_orders_are_watched(state: State) -> None:
    """Each order off the book is queued or has a stop that is still unmet, and pairs are whole."""
    unseen = {order.id for order in state.waiting_orders()}
    for account in state.accounts.values():
        for order in account.orders.values():
            stop = order.terms.stop
            is_sound = (order.level is None) == (order.id in unseen)
            if stop is not None:
                other = None if stop.oco is None else account.orders.get(stop.oco)
                is_sound = is_sound and other is stop.partner and not _is_overdue(order)
            if not is_sound:
                raise InvariantBroken(f"waiting_orders_are_watched: order {order.id}")
            unseen.discard(order.id)
    if unseen:
        raise InvariantBroken(f"waiting_orders_are_watched: order {min(unseen)} is not open")


def no_open_market_holds_orders(state: State) -> None:
    for market in state.listed.values():
        if market.held.items and market.is_open():
            raise InvariantBroken(f"no_open_market_holds_orders: {market.name} is open")


def _is_overdue(order: Order) -> bool:
    stop, side = stop_of(order), order.side
    trigger, last = stop.trigger, last_trade(side.market)
    if last is None or stop.phase in (NOT_WAITING, FIRED):
        return False
    price, rise = trigger.price, trigger.needs_rise(side.is_buy)
    if stop.phase == TRAILING:
        price, rise = trigger.firing_price(side.is_buy, extreme_of(order)), side.is_buy
    return price is None or not (last.below(price) if rise else price.below(last))


def book_is_in_order(side: Side) -> None:
    """Every resting order can trade and is indexed, and the ladder sums them."""
    ladder: dict[int, int] = {}
    for order in side.orders():
        price = order.price
        if side.market.cap4:
            tradable = restable(order, cap4.UNLIMITED) == order.left > 0
        else:
            tradable = not is_spent(order)
        if not tradable or order.owner.orders.get(order.id) is not order:
            raise InvariantBroken(f"book_is_in_order: order {order.id} should not be resting")
        ladder[price.rung] = ladder.get(price.rung, 0) + order.base_size()
    best = side.levels[side.sorted_keys().first()] if side.levels else None
    has_right_rungs = side.kept_rungs is None or list(side.kept_rungs) == sorted(ladder)
    if ladder != side.ladder or not has_right_rungs or best is not side.best:
        raise InvariantBroken(f"book_is_in_order: the levels of {side.market.name} are wrong")


def positions_add_up(coin: Coin) -> None:
    positions = list(coin.positions.values())
    if (
        coin.debt != sum([position.debt for position in positions])
        or coin.collateral != sum([position.collateral for position in positions])
        or coin.requested != sum([request.left for request in coin.requests])
        or coin.bid_collateral != sum([bid.collateral for bid in coin.collateral_bids.values()])
        or coin.called != {held.owner.name for held in positions if coin.is_callable(held)}
        or any(position.collateral <= 0 for position in positions)
        or coin.fund < 0
    ):
        raise InvariantBroken(f"positions_add_up: the totals of {coin.symbol} are wrong")
