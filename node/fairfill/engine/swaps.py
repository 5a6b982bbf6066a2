"""`swap`: an all-or-nothing conversion through one to six `cap4` books."""

from typing import Final

from fairfill.engine import matching, orders, refusals, rounds
from fairfill.engine.book import ANY_PRICE, PLAIN_TERMS, Order, Side
from fairfill.engine.events import Event, Swapped
from fairfill.engine.ledger import Account
from fairfill.engine.numbers import LIMIT, parse_size
from fairfill.engine.operations import Swap
from fairfill.engine.refusals import Malformed, Refusal, TooMuchWork
from fairfill.engine.rounding import cap4
from fairfill.engine.state import State

HOPS_MAX: Final = 6
# More than any book could ask, so that only the amount wanted limits a `receive` hop.
ENDLESS_FUNDS: Final = LIMIT**4


def swap(state: State, op: Swap) -> Swapped | Refusal:
    sender = state.account(op.account)
    receiver = sender if op.to is None else state.account(op.to)
    hops = _read_path(state, op.path)
    first, last = hops[0].offered, hops[-1].asked
    if op.receive is op.max_send is None and op.send is not None and op.min_receive is not None:
        mode: cap4.Mode = cap4.SEND
        amount = parse_size(op.send, first.precision, "send")
        limit = parse_size(op.min_receive, last.precision, "min_receive")
    elif op.send is op.min_receive is None and op.receive is not None and op.max_send is not None:
        mode = cap4.RECEIVE
        amount = parse_size(op.receive, last.precision, "receive")
        limit = parse_size(op.max_send, first.precision, "max_send")
    else:
        raise Malformed(
            "invalid_size", "give `send` and `min_receive`, or `receive` and `max_send`"
        )

    if sender.suspended:
        return refusals.ACCOUNT_SUSPENDED
    if any(side.market.halted for side in hops):
        return refusals.MARKET_HALTED
    if any(side.market.post_only for side in hops):
        return refusals.NOT_OPEN_YET
    if mode == cap4.SEND and amount > sender.free(first):
        return sender.short_of(first, amount)
    mark = state.begin()
    try:
        outcome = _convert(state, sender, receiver, hops, mode, amount, limit)
    except TooMuchWork:
        outcome = state.too_much_work()
    if isinstance(outcome, Refusal):
        state.journal.roll_back(mark)
    else:
        state.journal.commit()
        rounds.record_deposit(state, sender, last, -outcome.received)
        rounds.record_deposit(state, receiver, last, outcome.received)
    return outcome


def _read_path(state: State, path: tuple[str, ...]) -> list[Side]:
    """For each hop, the side of its market on which the swap would be an order."""
    if not 2 <= len(path) <= HOPS_MAX + 1:
        raise Malformed("invalid_path", f"a path has 2 to {HOPS_MAX + 1} assets")
    symbols = [state.asset(symbol).symbol for symbol in path]
    if len(set(symbols)) < len(symbols):
        raise Malformed("invalid_path", "no asset may repeat in a path")
    hops = []
    for index in range(len(symbols) - 1):
        paid, wanted = symbols[index], symbols[index + 1]
        side = state.sides.get((paid, wanted))
        if side is None or not side.market.cap4:
            raise Malformed("no_swap_market", f"{paid} and {wanted} have no cap4 market")
        hops.append(side)
    return hops


def _convert(
    state: State,
    sender: Account,
    receiver: Account,
    hops: list[Side],
    mode: cap4.Mode,
    amount: int,
    limit: int,
) -> Swapped | Refusal:
    sending = mode == cap4.SEND
    funds = sender.free(hops[0].offered)
    start = len(state.events)
    in_path_order: list[Event] = []
    carried = amount
    for side in hops if sending else hops[::-1]:
        hop = _walk(state, sender, side, mode, carried)
        if hop is None:
            return refusals.BOOK_TOO_THIN
        carried = hop.received if sending else hop.paid
        if carried == 0:
            return refusals.SWAP_TOO_SMALL
        happened = state.events[start:]
        del state.events[start:]
        in_path_order = in_path_order + happened if sending else happened + in_path_order
    sent, received = (amount, carried) if sending else (carried, amount)
    if sending and received < limit:
        return refusals.UNDER_MIN_RECEIVE
    if not sending and sent > limit:
        return refusals.OVER_MAX_SEND
    if sent > funds:
        return hops[0].offered.shortfall(sent, funds)
    sender.credit(hops[-1].asked, -received)
    receiver.credit(hops[-1].asked, received)
    path = tuple([hops[0].offered.symbol] + [side.asked.symbol for side in hops])
    event = Swapped(sender.name, receiver.name, path, sent, received)
    state.events.extend(in_path_order)
    state.events.append(event)
    return event


def _walk(state: State, sender: Account, side: Side, mode: cap4.Mode, amount: int) -> Order | None:
    """One hop, or None if its book runs out. The balance may dip below zero until the next hop."""
    sending = mode == cap4.SEND
    hop = Order(0, sender, side, ANY_PRICE, None, PLAIN_TERMS, 0, False, not sending, amount, 0)
    orders.release(hop, -(amount if sending else ENDLESS_FUNDS))
    end = matching.walk_cap4(state, hop, ANY_PRICE, mode)
    orders.release(hop, hop.left)
    return hop if end == matching.TAKER_SPENT else None
