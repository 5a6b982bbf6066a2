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
        if type(event) is OrderChanged and event.account == account:
            steps.append((event, trades.pop(event.order_id, [])))
        elif type(event) is Traded:
            if event.taker == account:
                trades.setdefault(event.taker_order_id, []).append(event)
            if event.maker == account:
                trades.setdefault(event.maker_order_id, []).append(event)
    return steps


async def outcome_of(chain: Chain, ops: list[Operation], answer: Answer) -> Outcome:
    """Operations that ran on another node, or before, are looked up in their block."""
    if answer.outcome is not None:
        return answer.outcome
    try:
        block = await chain.block_at(answer.height)
    except StoreError:
        raise BinanceError(errors.TIMEOUT, errors.OUTCOME_UNKNOWN_TEXT, 504) from None
    ran, results, end = block.results(), list[Result](), 0
    for op, said in zip(ops, orjson.loads(answer.recorded), strict=True):
        if not said["ok"]:
            results.append(Refusal(said["reason"], said["message"]))
            continue
        index = next(
            index
            for index, other in enumerate(block.ops)
            if other == op
            and present.says_the_same(said, present.result(chain.catalogue, ran[index]))
        )
        results.append(ran[index])
        end = cast(int, block.codes[index]) + 1
    return Outcome(block.header.time, results, block.events, 0, end)
