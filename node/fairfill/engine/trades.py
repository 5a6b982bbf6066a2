"""What every match does, whichever rule sized it: move the money and record the trade."""

from typing import Final, Literal

from fairfill.engine.book import Market, Order, Price, Side
from fairfill.engine.events import PartyKind, Traded
from fairfill.engine.ledger import Account
from fairfill.engine.numbers import Ratio
from fairfill.engine.refusals import InvariantBroken
from fairfill.engine.rules import RULES_2, RULES_3
from fairfill.engine.state import State

# One side of a trade: its account, kind, order id, client id and fee.
Party = tuple[str, PartyKind, int | None, str | None, int]

# What a taker does after it has met one maker.
NextStep = Literal[0, 1]
GO_ON: Final = 0
STOP: Final = 1


def fill(order: Order, pays: int, gets: int, fee_rate: Ratio) -> int:
    """Settles one order's side of a match, and returns its market fee."""
    order.left -= pays
    order.paid += pays
    order.received += gets
    order.owner.balances[order.side.offered.symbol].move(0, -pays)
    return order.owner.credit_less_fee(order.side.asked, gets, fee_rate)


def limit_party(order: Order, fee: int) -> Party:
    return order.owner.name, "limit", order.id, order.client_id, fee


def orderless_party(owner: Account, kind: PartyKind, fee: int) -> Party:
    """A margin call, a force settlement or a swap, none of which has an order id."""
    return owner.name, kind, None, None, fee


def record_trade(
    state: State, side: Side, price: Price, pays: int, gets: int, taker: Party, maker: Party
) -> int:
    """`side`, `pays` and `gets` are the taker's. Returns the trade's id."""
    taker_name, taker_kind, taker_order_id, taker_client_id, taker_fee = taker
    maker_name, maker_kind, maker_order_id, maker_client_id, maker_fee = maker
    # Only a swap may get nothing: it must spend its whole amount, even a rest that buys nothing.
    if pays <= 0 or (gets <= 0 and (gets < 0 or taker_kind != "swap")):
        raise InvariantBroken(f"no_something_for_nothing: {taker_name} pays {pays} for {gets}")
    market = side.market
    if state.journal.depth:
        _save_trade_undo(state, market)
    market.last_trade_id += 1
    if state.rules >= RULES_2:
        market.last_price = price.text
        if taker_name != maker_name or state.rules < RULES_3:
            market.last_two_party_price = price.text
    state.events.append(
        Traded(
            market.name,
            market.last_trade_id,
            price.text,
            price.tick or _least_tick(market),
            side.name,
            gets if side.is_buy else pays,
            pays if side.is_buy else gets,
            taker_name,
            taker_kind,
            taker_order_id,
            taker_client_id,
            taker_fee,
            maker_name,
            maker_kind,
            maker_order_id,
            maker_client_id,
            maker_fee,
        )
    )
    return market.last_trade_id


def _least_tick(market: Market) -> int:
    """A margin call or a settlement can trade below the tick, and must not show as zero then."""
    return int(market.limits is not None and market.limits.tick is not None)


def _save_trade_undo(state: State, market: Market) -> None:
    last, two_party = market.last_price, market.last_two_party_price

    def undo() -> None:
        market.last_trade_id -= 1
        market.last_price, market.last_two_party_price = last, two_party

    state.journal.undo.append(undo)
