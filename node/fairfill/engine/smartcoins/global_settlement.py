"""Global settlement: every position closes into a fund, from which holders redeem."""

from fairfill.engine import refusals
from fairfill.engine.events import GloballySettled, GlobalSettlementCause, PositionSeized, Redeemed
from fairfill.engine.ledger import Account
from fairfill.engine.numbers import Ratio, ceil_div, lowest_terms
from fairfill.engine.operations import GlobalSettle
from fairfill.engine.refusals import Refusal
from fairfill.engine.smartcoins.coin import Coin, Position
from fairfill.engine.smartcoins.positions import change_position
from fairfill.engine.state import State


def global_settle(state: State, op: GlobalSettle) -> Refusal | None:
    issuer, coin = state.account(op.account), state.coin(op.asset)
    # At "1/0" the coin is worth nothing: any debt costs no collateral.
    price = Ratio(1, 0) if op.price == "1/0" else coin.parse_price(op.price)
    if issuer is not coin.asset.issuer:
        return refusals.NOT_ISSUER
    if coin.settled:
        return refusals.GLOBALLY_SETTLED
    weakest = coin.weakest
    if weakest is None:
        return refusals.NO_SUPPLY
    if weakest.debt * price.d // price.n > weakest.collateral:
        return refusals.PRICE_TOO_LOW
    settle_globally(state, coin, price, "issuer")
    return None


def settle_globally(state: State, coin: Coin, price: Ratio, cause: GlobalSettlementCause) -> None:
    coin.save_undo()
    while coin.weakest is not None:
        state.journal.visit()
        position = coin.weakest
        owner = position.owner
        paid = min(ceil_div(position.debt * price.d, price.n), position.collateral)
        coin.fund += paid
        owner.credit(coin.backing, position.collateral - paid)
        state.events.append(PositionSeized(owner.name, coin.symbol, position.debt, paid))
        change_position(state, coin, Position(owner, 0, 0, None, 0), "global_settlement")
    coin.settled = True
    coin.fund_rate = lowest_terms(coin.fund, coin.asset.supply)
    state.events.append(
        GloballySettled(coin.symbol, cause, coin.settlement_text(), coin.fund, coin.asset.supply)
    )


def redeem(state: State, coin: Coin, owner: Account, amount: int) -> Redeemed | Refusal:
    rate = coin.fund_rate
    # Redeeming the whole supply takes the whole fund, so that rounding leaves nothing in it.
    pays, gets = amount, coin.fund
    if amount < coin.asset.supply:
        gets = amount * rate.n // rate.d
        pays = ceil_div(gets * rate.d, rate.n) if gets else amount
    if gets == 0 and not coin.prediction:
        return refusals.REDEMPTION_TOO_SMALL
    coin.save_undo()
    coin.mark_dirty()
    coin.asset.supply -= pays
    coin.fund -= gets
    owner.credit(coin.asset, -pays)
    fee = owner.credit_less_fee(coin.backing, gets, coin.backing.taker_fee)
    event = Redeemed(owner.name, coin.symbol, pays, gets, fee)
    state.events.append(event)
    return event
