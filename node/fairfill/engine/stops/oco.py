"""`place_oco`: two orders on the same funds. `orders` cancels one when the other goes."""

from fairfill.engine import orders, placing, refusals
from fairfill.engine.book import ANY_PRICE, Order, Price, Side, Terms
from fairfill.engine.events import OrderChanged, PairPlaced, row_of
from fairfill.engine.ledger import Account
from fairfill.engine.numbers import Ratio, parse_size
from fairfill.engine.operations import Leg, PlaceOco
from fairfill.engine.refusals import Malformed, Refusal
from fairfill.engine.rules import RULES_3
from fairfill.engine.state import State, check_name
from fairfill.engine.stops import waiting
from fairfill.engine.stops.stop import NO_TRIGGER, Stop, Trigger, read_trigger, stop_of
from fairfill.engine.stops.watch import extreme_of

# Whether a leg stops a loss or takes a profit, and the price at which it does, if that is known.
Exit = tuple[bool, Ratio | None]


def place_oco(state: State, op: PlaceOco) -> PairPlaced | Refusal:
    state.need_rules_2("place_oco")
    owner, market = state.account(op.account), state.market(op.market)
    side = market.bids if op.side == "buy" else market.asks
    if len(op.legs) != 2:
        raise Malformed("invalid_legs", "`legs` must be a list of two orders")
    last = state.last_order_id
    one = _read_leg(state, op, op.legs[0], owner, side, last + 1, last + 2)
    other = _read_leg(state, op, op.legs[1], owner, side, last + 2, last + 1)
    if not _waits(one) and not _waits(other):
        raise Malformed("invalid_legs", "a leg needs `stop_loss`, `take_profit` or `trail`")
    if owner.suspended:
        return refusals.ACCOUNT_SUSPENDED
    if market.halted:
        return refusals.MARKET_HALTED
    refusal = _check_leg(one) or _check_leg(other)
    if refusal is not None:
        return refusal
    _check_order_of_legs(state, side, _new_exit(one), _new_exit(other))
    if one.client_id is not None and one.client_id == other.client_id:
        return refusals.DUPLICATE_CLIENT_ID
    if op.details is not None and f"{owner.name} {op.details.pair or ''}" in state.named_pairs:
        return refusals.DUPLICATE_CLIENT_ID
    if owner.order_count + 2 > state.open_orders_max:
        return refusals.TOO_MANY_ORDERS
    funds = max(waiting.funds_needed(one), waiting.funds_needed(other))
    if funds > owner.free(side.offered):
        return owner.short_of(side.offered, funds)

    state.last_order_id = other.id
    first, second = _start(state, one), _start(state, other)
    # A resting leg can be too small to rest.
    if first.status != "open":
        second = orders.close(state, other, "cancelled", "oco")
    elif second.status != "open":
        first = orders.close(state, one, "cancelled", "oco")
    else:
        orders.share_funds(state, one, other, True)
    event = PairPlaced(owner.name, (row_of(first), row_of(second)))
    state.events.append(event)
    return event


def _read_leg(
    state: State, op: PlaceOco, leg: Leg, owner: Account, side: Side, own_id: int, other_id: int
) -> Order:
    price = side.prices.get(leg.price) or side.parse_price(leg.price)
    size = parse_size(op.amount, side.market.base.precision, "amount")
    trigger = read_trigger(leg.stop_loss, leg.take_profit, leg.trail)
    if leg.client_id is not None:
        check_name(leg.client_id, "client_id")
    if trigger is NO_TRIGGER and (price is ANY_PRICE or leg.tif not in (None, "post_only")):
        raise Malformed("invalid_tif", "a leg that does not wait is a post_only limit order")
    tif = placing.read_tif("post_only" if trigger is NO_TRIGGER else leg.tif, price)
    stp = None if op.details is None or op.details.stp == "allow" else op.details.stp
    details = placing.read_details(state, op.details, stp, True)
    terms = Terms(tif, stp, None, op.session, Stop(trigger, other_id), details)
    created = state.block_time
    return Order(
        own_id, owner, side, price, leg.client_id, terms, created, False, side.is_buy, size, 0
    )


def _waits(leg: Order) -> bool:
    return stop_of(leg).trigger is not NO_TRIGGER


def _check_leg(leg: Order) -> Refusal | None:
    side, limits = leg.side, None if leg.owner.exempt else leg.side.market.limits
    refusal = None if limits is None else limits.check_order(side, leg.price, leg.size, False)
    if refusal is not None:
        return refusal
    if leg.client_id is not None and leg.client_id in leg.owner.by_client_id:
        return refusals.DUPLICATE_CLIENT_ID
    if _waits(leg):
        return waiting.check_trigger(side, stop_of(leg).trigger)
    return refusals.WOULD_CROSS if placing.would_cross(side, leg.price) else None


def check_prices(
    state: State, leg: Order, price: Price, trigger: Trigger, extreme: Ratio | None
) -> None:
    """For an order that is about to be amended to these, if it is a leg of a pair."""
    other = orders.partner_of(leg)
    if other is not None:
        others = _exit(other.side, other.price, stop_of(other).trigger, extreme_of(other))
        _check_order_of_legs(state, leg.side, _exit(leg.side, price, trigger, extreme), others)


def _new_exit(leg: Order) -> Exit:
    trigger = stop_of(leg).trigger
    return _exit(leg.side, leg.price, trigger, waiting.first_extreme(leg.side.market, trigger))


def _exit(side: Side, price: Price, trigger: Trigger, extreme: Ratio | None) -> Exit:
    if trigger.price is not None and extreme is None:
        return trigger.is_loss, trigger.price
    if trigger.trail is not None:
        return True, trigger.firing_price(side.is_buy, extreme)
    return False, side.quoted(price)


def _check_order_of_legs(state: State, side: Side, one: Exit, other: Exit) -> None:
    loss, gain = (one[1], other[1]) if one[0] else (other[1], one[1])
    if state.rules < RULES_3 or one[0] == other[0] or loss is None or gain is None:
        return
    if not (gain.below(loss) if side.is_buy else loss.below(gain)):
        way = "above" if side.is_buy else "below"
        raise Malformed(
            "invalid_legs",
            f"a {side.name}'s stop at {loss.text()} must be {way} its other leg's {gain.text()}",
        )


def _start(state: State, leg: Order) -> OrderChanged:
    """Each leg locks its own funds, so the free balance may dip below zero until they share."""
    funds = waiting.funds_needed(leg)
    if _waits(leg):
        return waiting.start(state, leg, funds)
    orders.release(leg, -funds)
    return placing.execute(state, leg)
