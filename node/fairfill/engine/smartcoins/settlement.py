"""Force settlement: a holder sells coins to the weakest positions, at the feed, after a delay."""

from fairfill.engine import refusals
from fairfill.engine.book import Price
from fairfill.engine.events import Redeemed, RefundReason, RequestChanged, SettlementStatus
from fairfill.engine.numbers import Ratio, ceil_div, parse_size
from fairfill.engine.operations import Settle
from fairfill.engine.refusals import Refusal
from fairfill.engine.smartcoins.coin import Coin, SettlementRequest
from fairfill.engine.smartcoins.global_settlement import redeem
from fairfill.engine.smartcoins.positions import fill_position
from fairfill.engine.state import State
from fairfill.engine.trades import orderless_party, record_trade


def settle(state: State, op: Settle) -> Redeemed | Refusal | None:
    owner, coin = state.account(op.account), state.coin(op.asset)
    amount = parse_size(op.amount, coin.asset.precision, "amount")
    if amount > owner.free(coin.asset):
        return owner.short_of(coin.asset, amount)
    if coin.settled:
        return redeem(state, coin, owner, amount)
    if owner.suspended:
        return refusals.ACCOUNT_SUSPENDED
    if coin.prediction:
        return refusals.PREDICTION_MARKET
    if coin.feed is None:
        return refusals.NO_FEED
    if len(owner.requests) >= state.open_orders_max:
        return refusals.TOO_MANY_SETTLEMENTS
    request = SettlementRequest(
        state.next_serial(), owner, coin, amount, state.now + coin.settle_delay_ms
    )
    owner.credit(coin.asset, -amount)
    enqueue(request)
    if state.journal.depth:
        _save_queue_undo(state, coin)
    _report(state, request, "queued", None)
    return None


def enqueue(request: SettlementRequest) -> None:
    request.coin.touch()
    request.coin.requests.append(request)
    request.coin.requested += request.left
    request.owner.requests[request.serial] = request


def _forget(request: SettlementRequest) -> None:
    request.coin.touch()
    request.coin.requested -= request.left
    del request.owner.requests[request.serial]


def _save_queue_undo(state: State, coin: Coin) -> None:
    def undo() -> None:
        _forget(coin.requests.pop())

    state.journal.undo.append(undo)


def _report(
    state: State, request: SettlementRequest, status: SettlementStatus, reason: RefundReason | None
) -> None:
    state.events.append(
        RequestChanged(
            request.owner.name, request.coin.symbol, request.left, request.due, status, reason
        )
    )


def _close_first(state: State, coin: Coin, reason: RefundReason) -> None:
    """Removes the head of the queue. `reason` explains a refund, if there is one."""
    _close(state, coin.requests.popleft(), reason)


def _close(state: State, request: SettlementRequest, reason: RefundReason) -> None:
    _forget(request)
    if request.left:
        request.owner.credit(request.coin.asset, request.left)
        _report(state, request, "refunded", reason)
    else:
        _report(state, request, "settled", None)


def refund_requests(state: State, coin: Coin, names: set[str]) -> set[str]:
    """For a reset. Returns those of `names` that had any."""
    refunded = {request.owner.name for request in coin.requests} & names
    for _ in range(len(coin.requests)):
        request = coin.requests.popleft()
        if request.owner.name in refunded:
            _close(state, request, "reset")
        else:
            coin.requests.append(request)
    return refunded


def run_settlements(state: State, coin: Coin) -> None:
    """Timed work: executes the requests that are due, as far as the volume cap allows."""
    feed, offset = coin.feed, coin.settle_offset
    while coin.requests and (coin.settled or coin.requests[0].due <= state.now):
        if coin.settled:
            _close_first(state, coin, "globally_settled")
        elif feed is None:
            _close_first(state, coin, "no_feed")
        elif offset.n == offset.d:
            _close_first(state, coin, "full_offset")
        else:
            price = coin.bids.opposite.price_at(feed.over(Ratio(offset.d - offset.n, offset.d)))
            _execute_due(state, coin, price)
            return


def _execute_due(state: State, coin: Coin, price: Price) -> None:
    volume, text = coin.settle_volume, coin.text(price.n, price.d)
    cap = (coin.asset.supply + coin.settled_volume) * volume.n // volume.d
    while coin.requests and coin.requests[0].due <= state.now and coin.settled_volume < cap:
        request, position = coin.requests[0], coin.weakest
        assert position is not None
        debt = min(request.left, min(cap - coin.settled_volume, position.debt))
        last = False
        if debt == position.debt:
            collateral = ceil_div(debt * price.d, price.n)
        else:
            last = debt == request.left
            collateral = debt * price.d // price.n
            debt = ceil_div(collateral * price.n, price.d)
        if collateral:
            request.left -= debt
            coin.requested -= debt
            coin.settled_volume += debt
            owner = request.owner
            fee = owner.credit_less_fee(coin.backing, collateral, coin.backing.taker_fee)
            taker = orderless_party(owner, "settle", fee)
            maker = orderless_party(position.owner, "call", 0)
            record_trade(state, coin.bids, price, debt, collateral, taker, maker)
            fill_position(
                state, coin, position, debt, collateral, text, "maker", owner.name, forced=True
            )
        elif not last:
            # What the volume cap still allows is worth no collateral, so the request waits.
            return
        if last or request.left == 0:
            _close_first(state, coin, "dust")
        else:
            _report(state, request, "partial", None)
