"""What a block did to an order. A native reply has only the gist, and Binance's has it all."""

import asyncio
from contextlib import suppress
from typing import Final, cast

from fairfill.binance import errors
from fairfill.binance.errors import BinanceError
from fairfill.chain.blocks import read_block
from fairfill.chain.chain import Chain, Published
from fairfill.engine.events import Event, OrderChanged, OrdersCancelled, Traded
from fairfill.history.topics import ACCOUNT, BlockTopics
from fairfill.store.records import StoreError

RECENT_BLOCKS: Final = 4
CATCH_UP_SECONDS: Final = 10

# A change to an order, and the trades that led to it.
Step = tuple[OrderChanged, list[Traded]]


def steps_of(account: str, events: list[Event]) -> list[Step]:
    """`events` are one block's for the account. A trade comes before its orders' changes."""
    steps: list[Step] = []
    trades: dict[int | None, list[Traded]] = {}
    for event in events:
        if type(event) is OrderChanged:
            steps.append((event, trades.pop(event.order_id, [])))
        elif type(event) is Traded:
            if event.taker == account:
                trades.setdefault(event.taker_order_id, []).append(event)
            if event.maker == account:
                trades.setdefault(event.maker_order_id, []).append(event)
    return steps


class Outcome:
    def __init__(self, events: list[Event], topics: BlockTopics) -> None:
        self.time: Final = topics.time
        self._events = events
        self._topics = topics
        self._steps: dict[str, dict[int, list[Step]]] = {}

    def steps(self, account: str, order_id: int) -> list[Step]:
        if (by_order := self._steps.get(account)) is None:
            by_order = self._steps[account] = {}
            for step in steps_of(account, self._topics.by_channel[ACCOUNT][account]):
                by_order.setdefault(step[0].order_id, []).append(step)
        return by_order[order_id]

    def cancelled_together(self, account: str, market: str, count: int) -> list[OrderChanged]:
        """The orders of a `cancel_all`, which stand just before its own event."""
        for index, event in enumerate(self._events if count else ()):
            if type(event) is OrdersCancelled and (event.account, event.count) == (account, count):
                orders = cast(list[OrderChanged], self._events[index - count : index])
                if all(order.market == market for order in orders):
                    return orders
        return []


class Outcomes:
    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self._recent: dict[int, Outcome] = {}
        self._next_block = asyncio.Event()
        chain.listeners.append(self._keep)

    async def reach(self, height: int) -> None:
        """A gateway may hear the sequencer's answer before it has followed that block."""
        if self.chain.head.height < height:
            with suppress(TimeoutError):
                async with asyncio.timeout(CATCH_UP_SECONDS):
                    while self.chain.head.height < height:
                        await self._next_block.wait()
        if self.chain.head.height < height:
            raise BinanceError(errors.TIMEOUT, errors.OUTCOME_UNKNOWN_TEXT, 504)

    async def at(self, height: int) -> Outcome:
        await self.reach(height)
        if (outcome := self._recent.get(height)) is not None:
            return outcome
        with suppress(StoreError):
            for row in await self.chain.store.blocks(height, 1):
                events = read_block(row).events
                return Outcome(events, BlockTopics(height, row.time, events))
        raise BinanceError(errors.TIMEOUT, errors.OUTCOME_UNKNOWN_TEXT, 504)

    def _keep(self, published: Published) -> None:
        height = published.topics.height
        self._recent[height] = Outcome(published.block.events, published.topics)
        self._recent.pop(height - RECENT_BLOCKS, None)
        self._next_block.set()
        self._next_block = asyncio.Event()
