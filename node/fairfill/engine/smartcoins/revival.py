"""BSIP 18: a globally settled coin comes back when the feed or collateral bids cover its debt."""

from fairfill.engine import refusals
from fairfill.engine.events import CollateralBidChanged, CollateralBidStatus, RevivalCause, Revived
from fairfill.engine.numbers import Ratio, parse_amount, parse_size, sort_key
from fairfill.engine.operations import BidCollateral
from fairfill.engine.refusals import Refusal
from fairfill.engine.smartcoins.coin import Coin, CollateralBid, Position
from fairfill.engine.smartcoins.positions import change_position
from fairfill.engine.state import State


def bid_collateral(state: State, op: BidCollateral) -> Refusal | None:
    owner, coin = state.account(op.account), state.coin(op.asset)
    debt = parse_amount(op.debt, coin.asset.precision, "debt")
    text, precision = "0" if op.collateral is None else op.collateral, coin.backing.precision
    if debt:
        collateral = parse_size(text, precision, "collateral")
    else:
        collateral = parse_amount(text, precision, "collateral")
    if coin.prediction:
        return refusals.PREDICTION_MARKET
    if not coin.settled:
        return refusals.NOT_SETTLED
    old = coin.collateral_bids.get(owner.name)
    if debt == 0 and old is None:
        return refusals.NO_COLLATERAL_BID
    more = collateral - (0 if old is None else old.collateral)
    if more > owner.free(coin.backing):
        return owner.short_of(coin.backing, more)
    if old is not None:
        _refund(state, coin, old, "withdrawn")
    if debt:
        owner.credit(coin.backing, -collateral)
        _change(state, coin, CollateralBid(state.next_serial(), owner, debt, collateral), "open")
    return None


def _change(state: State, coin: Coin, bid: CollateralBid, status: CollateralBidStatus) -> None:
    name = bid.owner.name
    coin.save_account_undo(bid.owner)
    coin.put_bid(name, bid if status == "open" else None)
    coin.mark_dirty()
    state.events.append(CollateralBidChanged(name, coin.symbol, bid.debt, bid.collateral, status))


def _refund(state: State, coin: Coin, bid: CollateralBid, status: CollateralBidStatus) -> None:
    bid.owner.credit(coin.backing, bid.collateral)
    _change(state, coin, bid, status)


def refund_bids(state: State, coin: Coin, names: set[str]) -> set[str]:
    """For a reset. Returns those of `names` that had one."""
    refunded = coin.collateral_bids.keys() & names
    for name in sorted(refunded):
        _refund(state, coin, coin.collateral_bids[name], "refunded")
    return refunded


def revive_by_feed(state: State, coin: Coin) -> None:
    """Once the fund alone is enough collateral, the issuer takes over the debt as a position."""
    supply, issuer = coin.asset.supply, coin.asset.issuer
    if supply == 0:
        _revive(state, coin, "no_supply")
    elif issuer is not None and coin.is_above(supply, coin.fund, coin.maintenance_ratio):
        position = Position(issuer, supply, coin.fund, None, state.next_serial())
        change_position(state, coin, position, "revival")
        _revive(state, coin, "feed")


def revive_by_bids(state: State, coin: Coin) -> None:
    """Runs at maintenance. Takes bids best first, and stops at one with too little collateral."""
    supply, rate = coin.asset.supply, coin.fund_rate
    winners: list[CollateralBid] = []
    covered = 0
    for bid in _best_first(coin):
        if covered >= supply:
            break
        debt = min(bid.debt, supply)
        collateral = debt * rate.n // rate.d + bid.collateral
        if not coin.is_above(debt, collateral, coin.maintenance_ratio):
            break
        winners.append(bid)
        covered += debt
    if covered < supply:
        return
    uncovered, fund = supply, coin.fund
    for bid in winners:
        debt, share = uncovered, fund
        if bid is not winners[-1]:
            debt, share = bid.debt, bid.debt * rate.n // rate.d
        uncovered -= debt
        fund -= share
        _change(state, coin, bid, "accepted")
        position = Position(bid.owner, debt, share + bid.collateral, None, state.next_serial())
        change_position(state, coin, position, "revival")
    _revive(state, coin, "bids" if winners else "no_supply")


def _best_first(coin: Coin) -> list[CollateralBid]:
    return sorted(coin.collateral_bids.values(), key=_priority)


def _priority(bid: CollateralBid) -> tuple[int, int]:
    return -sort_key(bid.collateral, bid.debt), bid.serial


def _revive(state: State, coin: Coin, cause: RevivalCause) -> None:
    state.journal.expect(len(coin.collateral_bids))
    for bid in _best_first(coin):
        state.journal.visit()
        _refund(state, coin, bid, "refunded")
    coin.settled, coin.fund, coin.fund_rate = False, 0, Ratio(0, 1)
    coin.mark_dirty()
    state.events.append(Revived(coin.symbol, cause))
