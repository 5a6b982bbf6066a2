"""What operations did to their orders. A native reply has the gist, and Binance's has it all."""

from typing import cast

import orjson

from fairfill.binance import errors
from fairfill.binance.errors import BinanceError
from fairfill.chain.chain import Chain
from fairfill.engine.events import Event, OrderChanged, Traded
from fairfill.engine.exchange import Result
from fairfill.engine.operations import Operation
from fairfill.engine.refusals import Refusal
from fairfill.sequencer.requests import Answer, Outcome
from fairfill.store.records import StoreError
from fairfill.wire import present

# A change to an order, and the trades that led to it.
Step = tuple[OrderChanged, list[Traded]]


def steps_of(account: str, events: list[Event]) -> list[Step]:
    """`events` are from one block. A trade comes before its orders' changes."""
    steps: list[Step] = []
    trades: dict[int | None, list[Traded]] = {}
    for event in events:
        if isinstance(event, OrderChanged) and event.account == account:
            steps.append((event, trades.pop(event.order_id, [])))
        elif type(event) is Traded:
            if event.taker == account:
                trades.setdefault(event.taker_order_id, []).append(event)
            if event.maker == account:
                trades.setdefault(event.maker_order_id, []).append(event)
    return steps


def closed_with(outcome: Outcome, result: Event, count: int) -> list[OrderChanged]:
    """The `count` orders that a cancel closed just before its own event."""
    events = outcome.events
    end = next(index for index, event in enumerate(events) if event is result)
    return cast(list[OrderChanged], events[end - count : end])


async def outcome_of(chain: Chain, ops: list[Operation], answer: Answer) -> Outcome:
    """Operations that ran on another node, or before, are looked up in their block.

    Either way the events may include those of stops that fired just before or after.
    """
    if answer.outcome is not None:
        return answer.outcome
    try:
        found = await chain.block_at(answer.height)
    except StoreError:
        raise BinanceError(errors.TIMEOUT, errors.OUTCOME_UNKNOWN_TEXT, 504) from None
    results: list[Result] = []
    events: list[Event] = []
    for op, said in zip(ops, orjson.loads(answer.recorded), strict=True):
        if said["ok"]:
            own = (found.block.events[start:end] for start, end in found.event_spans(op))
            events += next(each for each in own if _says(chain, said, each[-1]))
            results.append(events[-1])
        else:
            results.append(Refusal(said["reason"], said["message"]))
    return Outcome(found.block.header.time, results, events)


def _says(chain: Chain, said: object, result: Event) -> bool:
    return present.says_the_same(said, present.result(chain.catalogue, result))
