"""Runs the simulated traders straight against an engine, at whatever times the caller chooses."""

from collections.abc import Iterable
from typing import Any

import msgspec

from fairfill.engine.book import Side
from fairfill.engine.events import (
    BalanceChanged,
    CollateralBidChanged,
    Event,
    OrderChanged,
    PositionSeized,
    PositionState,
)
from fairfill.engine.operations import Operation
from fairfill.engine.refusals import Refusal
from fairfill.engine.state import State
from fairfill.errors import FairfillError
from fairfill.files.genesis_file import is_demo_genesis
from fairfill.wire import present_exchange
from fairfill.wire.reading import read_operation
from fairfill_client.traders import Account, Crowd, Mix, Trader, Venue, View
from fairfill_client.traders.venue import number
from fairfill_client.traders.view import Loan, OpenOrder, order_price

_ACCOUNT_EVENTS = (
    OrderChanged,
    BalanceChanged,
    PositionState,
    PositionSeized,
    CollateralBidChanged,
)


class VirtualCrowd:
    """A crowd for a new chain. It plays the genesis's feeders and issuer, whatever their keys."""

    def __init__(
        self,
        state: State,
        mix: Mix,
        seed: int,
        size: int | None = None,
        operator: str | None = None,
    ) -> None:
        info = {**present_exchange.listing(state), "faucet": state.faucet}
        view = View(Venue.from_info(info, needs_faucet=operator is None), state.now)
        self.crowd = Crowd(
            view,
            mix,
            seed,
            accounts=state.accounts,
            size=size,
            operator=operator,
            keeps_faucet=is_demo_genesis(state.genesis),
        )
        for trader in self.crowd.traders:
            while trader.name in state.accounts:
                trader.name += ".sim"
        self._accounts: dict[str, Account] = {}
        for trader in self.crowd.everyone:
            trader.account = self._accounts.setdefault(trader.name, trader.account)
        self._state = state

    def attach(self, state: State) -> None:
        """Starts on a state in which the traders have their accounts, and have yet to trade."""
        self._state = state
        for name, account in self._accounts.items():
            for balance in state.accounts[name].holdings():
                account.free[balance.asset.symbol] = balance.free / balance.asset.unit

    def next_block(self, time: int) -> list[Operation]:
        """The operations of all whose turn comes by `time`."""
        self._look()
        self.crowd.advance(time)
        return [op for trader in self.crowd.due() for op in self._turn(trader)]

    def observe(self, events: Iterable[Event]) -> None:
        """Shows the traders what a block did to their accounts."""
        state = self._state
        for event in events:
            if not isinstance(event, _ACCOUNT_EVENTS):
                continue
            account = self._accounts.get(event.account)
            if account is None:
                continue
            if isinstance(event, OrderChanged):
                _note_order(account, event)
            elif isinstance(event, BalanceChanged):
                unit = state.assets[event.asset].unit
                account.free[event.asset] = event.free / unit
                account.locked[event.asset] = event.locked / unit
            elif isinstance(event, PositionSeized):
                account.positions.pop(event.asset, None)
            else:
                coin = state.coins[event.asset]
                is_bid = isinstance(event, CollateralBidChanged)
                loans = account.collateral_bids if is_bid else account.positions
                loans[event.asset] = Loan(
                    event.debt / coin.asset.unit, event.collateral / coin.backing.unit
                )
                if not event.debt or getattr(event, "status", "open") != "open":
                    del loans[event.asset]

    def _turn(self, trader: Trader) -> list[Operation]:
        ops = self.crowd.turn(trader)
        try:
            parsed: list[Operation] = msgspec.convert(ops, list[Operation])
        except msgspec.ValidationError:
            parsed = [_read_as_typed(trader, op) for op in ops]
        for op in parsed:
            # Over the wire this would be `unauthorized`.
            if op.account != trader.name:
                raise FairfillError(f"{trader.name} gave an operation in the name of {op.account}")
        return parsed

    def _look(self) -> None:
        view = self.crowd.view
        for name, market in self._state.listed.items():
            view.books[name].move(*best_offer(market.bids), *best_offer(market.asks))
            view.books[name].last = number(market.last_price or "0") or None
        for symbol, coin in self._state.coins.items():
            seen, feed = view.coins[symbol], coin.feed
            seen.feed = feed.n * coin.backing.unit / (feed.d * coin.asset.unit) if feed else None
            seen.supply = coin.asset.supply / coin.asset.unit
            seen.fund = coin.fund / coin.backing.unit
            seen.settled = coin.settled
            seen.called = set(coin.called)


def best_offer(side: Side) -> tuple[float | None, float]:
    """The price and size at the top of one side, where waiting margin calls may stand."""
    best, base_unit, coin = side.best, side.market.base.unit, side.opposite.coin
    if coin is not None and coin.called and (best is None or coin.squeeze.key < best.price.key):
        debt = sum(coin.positions[name].debt for name in coin.called) / coin.asset.unit
        price = number(coin.squeeze.text)
        return price, debt if side.is_buy else debt / price
    return (None, 0.0) if best is None else (number(best.price.text), best.size / base_unit)


def _note_order(account: Account, order: OrderChanged) -> None:
    if order.status != "open":
        account.orders.pop(order.order_id, None)
        return
    account.orders[order.order_id] = OpenOrder(
        order.order_id,
        order.client_id,
        order.market,
        order.side,
        order_price(order.price),
        order.paid > 0,
    )


def _read_as_typed(trader: Trader, op: Any) -> Operation:
    parsed = read_operation(op)
    if isinstance(parsed, Refusal):
        raise FairfillError(f"{trader.name} gave an unreadable operation: {parsed.message}")
    return parsed
