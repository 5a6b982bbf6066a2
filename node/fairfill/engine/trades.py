"""What every match does, whichever rule sized it: move the money and record the trade."""

from fairfill.engine.book import Market, Order, Price, Side
from fairfill.engine.events import Traded
from fairfill.engine.numbers import Ratio
from fairfill.engine.refusals import InvariantBroken
from fairfill.engine.state import State


def fill(order: Order, pays: int, gets: int, fee_rate: Ratio) -> int:
    """Settles one order's side of a match, and returns its market fee."""
    order.left -= pays
    order.paid += pays
    order.received += gets
    order.owner.balances[order.side.offered.index].move(0, -pays)
    return order.owner.credit_less_fee(order.side.asked, gets, fee_rate)


class Party:
    """One side of a trade, as the record names it."""

    __slots__ = ("account", "client_id", "fee", "kind", "order_id")

    def __init__(
        self, account: str, kind: str, order_id: int | None, client_id: str | None, fee: int
    ) -> None:
        self.account = account
        self.kind = kind
        self.order_id = order_id
        self.client_id = client_id
        self.fee = fee


def limit_party(order: Order, fee: int) -> Party:
    return Party(order.owner.name, "limit", order.id, order.client_id, fee)


def record_trade(
    state: State, side: Side, price: Price, pays: int, gets: int, taker: Party, maker: Party
) -> int:
    """`side`, `pays` and `gets` are the taker's. Returns the trade's id."""
    # Only a swap may pay for nothing: the last crumb of an amount that it must spend.
    if pays <= 0 or (gets <= 0 and (gets < 0 or taker.kind != "swap")):
        raise InvariantBroken(f"no_something_for_nothing: {taker.account} pays {pays} for {gets}")
    market = side.market
    if state.journal.depth:
        _keep_trade_id(state, market)
    market.last_trade_id += 1
    state.events.append(
        Traded(
            market.name,
            market.last_trade_id,
            price.text,
            price.tick,
            side.name,
            gets if side.is_buy else pays,
            pays if side.is_buy else gets,
            taker.account,
            taker.kind,
            taker.order_id,
            taker.client_id,
            taker.fee,
            maker.account,
            maker.kind,
            maker.order_id,
            maker.client_id,
            maker.fee,
        )
    )
    return market.last_trade_id


def _keep_trade_id(state: State, market: Market) -> None:
    def undo() -> None:
        market.last_trade_id -= 1

    state.journal.undo.append(undo)
