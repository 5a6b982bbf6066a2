"""What must always hold. `check_totals` runs on every block; `check_everything` scans it all.

One more, no_something_for_nothing, is checked as each trade is recorded.
"""

from fairfill.engine.book import Side
from fairfill.engine.ledger import Balance
from fairfill.engine.orders import is_spent
from fairfill.engine.refusals import InvariantBroken
from fairfill.engine.rounding import cap4
from fairfill.engine.smartcoins.coin import Coin
from fairfill.engine.smartcoins.margin_calls import in_line
from fairfill.engine.state import State


def check_totals(state: State) -> None:
    """Takes time in the number of assets and markets, and nothing else."""
    supply_is_conserved(state)
    for coin in state.coins.values():
        supply_equals_debt(coin)
    for market in state.markets.values():
        no_book_is_crossed(market.bids)
        no_book_is_crossed(market.asks)


def check_everything(state: State) -> None:
    """Valid between blocks. Recomputes the running totals and indexes, and compares them."""
    balances_add_up(state)
    orders_match_locked_balances(state)
    for side in state.sides.values():
        book_is_in_order(side)
    for coin in state.coins.values():
        positions_add_up(coin)
    check_totals(state)


def supply_is_conserved(state: State) -> None:
    elsewhere = [0] * len(state.assets)
    for coin in state.coins.values():
        elsewhere[coin.asset.index] += coin.requested
        elsewhere[coin.backing.index] += coin.collateral + coin.fund + coin.bid_collateral
    for asset in state.assets.values():
        held = asset.held + elsewhere[asset.index]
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
    totals = [0] * len(state.assets)
    for account in state.accounts.values():
        for balance in account.balances:
            no_balance_is_negative(balance)
            totals[balance.asset.index] += balance.free + balance.locked
    if totals != [asset.held for asset in state.assets.values()]:
        raise InvariantBroken("balances_add_up: the balances differ from their running totals")


def orders_match_locked_balances(state: State) -> None:
    for account in state.accounts.values():
        locked = [0] * len(state.assets)
        for order in account.orders.values():
            locked[order.side.offered.index] += order.left
        counted = account.order_count == len(account.orders)
        if not counted or locked != [balance.locked for balance in account.balances]:
            raise InvariantBroken(f"orders_match_locked_balances: {account.name}")


def book_is_in_order(side: Side) -> None:
    """Every resting order can trade and is indexed, and the ladder sums them."""
    ladder: dict[int, int] = {}
    for order in side.orders():
        price = order.price
        if side.market.cap4:
            tradable = cap4.trim(price.n, price.d, order.left, cap4.UNLIMITED) == order.left > 0
        else:
            tradable = not is_spent(order)
        if not tradable or order.owner.orders.get(order.id) is not order:
            raise InvariantBroken(f"book_is_in_order: order {order.id} should not be resting")
        ladder[price.rung] = ladder.get(price.rung, 0) + order.base_size()
    best = side.levels[side.keys[0]] if side.levels else None
    if ladder != side.ladder or sorted(ladder) != list(side.rungs) or best is not side.best:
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
