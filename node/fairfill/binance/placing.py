"""Places an order so that its client id never trades twice.

The client ids of an account's past orders cover all that this node has seen. An idempotency key
covers the rest: the same id on its way through another node, or in a block not yet followed.
"""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Final

from fairfill.binance import errors
from fairfill.binance.call import Call
from fairfill.binance.errors import BinanceError
from fairfill.binance.outcomes import outcome_of
from fairfill.engine.operations import Operation, Place, PlaceOco
from fairfill.engine.refusals import Refusal
from fairfill.sequencer.requests import Outcome
from fairfill.server.methods.history import find_order
from fairfill.wire.errors import RpcError

REFUSED_IDS_KEPT: Final = 10_000


@asynccontextmanager
async def claimed(call: Call, client_id: str | None, is_chosen: bool) -> AsyncIterator[None]:
    """Refuses a client id that has had an order, and keeps other requests from it meanwhile.

    One that the node drew at random, and the client has not chosen, cannot have had any.
    """
    venue, claim = call.venue, (call.account, client_id or "")
    if claim in venue.placing:
        raise errors.refused("duplicate_client_id")
    venue.placing.add(claim)
    try:
        if is_chosen:
            await _check_unused(call, claim[1])
        yield
    finally:
        venue.placing.remove(claim)


async def _check_unused(call: Call, client_id: str) -> None:
    if await find_order(call.chain, call.account, None, client_id, call.pace) is not None:
        raise errors.refused("duplicate_client_id")
    role = call.venue.context.role
    # A node that has lost the chain may be further behind than an idempotency key lasts.
    trouble = None if role.name == "leader" else role.trouble()
    if trouble not in (None, "no_leader"):
        raise BinanceError(errors.DISCONNECTED, f"This node takes no orders now ({trouble}).", 503)


async def submit_once(
    call: Call, before: list[Operation], place: Place | PlaceOco, client_id: str = ""
) -> Outcome:
    """Call it inside `claimed`. A pair goes by `client_id`, which is one of its legs'.

    A refused order leaves its client id free, but its key spent. So keys are numbered, and the
    next is used only when the last is known to have placed nothing.
    """
    venue = call.venue
    if isinstance(place, Place):
        client_id = place.client_id or ""
    claim = (call.account, client_id)
    while True:
        attempt, known = venue.refusals.get(claim, 0), call.chain.head.height
        if attempt:
            # Other nodes start from the first key, so it must not lapse while later ones are used.
            first = _key(client_id, 0)
            call.session.submit([], lambda _: None, first, call.deadline, named=[call.account])
        try:
            answer = await call.submit([*before, place], _key(client_id, attempt))
        except RpcError as error:
            if error.reason != "idempotency_conflict":
                raise
            # An empty request goes behind whatever holds the key, and shows how that ended.
            await call.submit([])
            await _check_unused(call, client_id)
        else:
            outcome = await outcome_of(call.chain, [*before, place], answer)
            if not isinstance(outcome.results[-1], Refusal):
                venue.refusals.pop(claim, None)
                return outcome
            if answer.height > known:
                _count_refusal(call, claim, attempt)
                return outcome
        _count_refusal(call, claim, attempt)


def _key(client_id: str, attempt: int) -> str:
    # No native key has a slash.
    return f"binance/{client_id}/{attempt}"


def _count_refusal(call: Call, claim: tuple[str, str], attempt: int) -> None:
    refusals = call.venue.refusals
    refusals[claim] = attempt + 1
    refusals.move_to_end(claim)
    if len(refusals) > REFUSED_IDS_KEPT:
        refusals.popitem(last=False)
