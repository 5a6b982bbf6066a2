"""One request as a route sees it, whether it came by REST or by the websocket API."""

import asyncio
from collections.abc import Callable
from typing import Final, NamedTuple

from fairfill.binance import errors
from fairfill.binance.errors import BinanceError
from fairfill.binance.outcomes import outcome_of
from fairfill.binance.params import Params
from fairfill.binance.signing import now_ms
from fairfill.binance.symbols import STATUSES, status_of
from fairfill.binance.venue import Venue
from fairfill.chain.chain import Chain
from fairfill.engine.book import Market
from fairfill.engine.operations import Operation
from fairfill.history.view import Pace
from fairfill.sequencer.requests import Answer, Outcome
from fairfill.server.session import Session
from fairfill.wire.errors import RpcError, over_limit
from fairfill.wire.requests import PAGE_ITEMS_MAX

BACKLOG_POLL_SECONDS: Final = 0.05
PAGE_ITEMS: Final = 500


class Call(NamedTuple):
    venue: Venue
    session: Session
    params: Params
    # Told when the request has its place in the queue, so that a socket can take the next.
    on_queued: Callable[[], None] = lambda: None
    # Only a signed request has these.
    account: str = ""
    deadline: int = 0

    @property
    def chain(self) -> Chain:
        return self.venue.chain

    @property
    def pace(self) -> Pace:
        return self.session.allowance.pace

    def market(self) -> Market:
        market = self.venue.symbols.market(self.params.text("symbol"))
        if not self._has_status(market):
            message = "The symbol's status does not match the requested symbolStatus."
            raise BinanceError(errors.WRONG_STATUS, message)
        return market

    def markets(self) -> list[Market]:
        """Those named by `symbol` or `symbols`, or else all."""
        symbols = self.venue.symbols
        self.params.at_most_one("symbol", "symbols")
        if "symbol" in self.params:
            return [self.market()]
        names = self.params.names("symbols") if "symbols" in self.params else symbols.markets
        return list(filter(self._has_status, dict.fromkeys(map(symbols.market, names))))

    def _has_status(self, market: Market) -> bool:
        status = status_of(market)
        return self.params.choice("symbolStatus", STATUSES, status) == status

    def page_limit(self) -> int:
        return self.params.limit(PAGE_ITEMS, PAGE_ITEMS_MAX)

    def symbol(self, market: Market) -> str:
        return self.venue.symbols.ids[market.name]

    async def run(self, *ops: Operation) -> Outcome:
        return await outcome_of(self.chain, [*ops], await self.submit([*ops]))

    async def submit(self, ops: list[Operation], key: str | None = None) -> Answer:
        """What no block has taken by the end of the request's `recvWindow` never runs."""
        while self.session.is_backlogged():
            if now_ms() > self.deadline:
                most = self.venue.context.limits.queued_ops_max
                raise over_limit("queue_full", "queued_ops_max", most, "the queue stayed full")
            await asyncio.sleep(BACKLOG_POLL_SECONDS)
        answered: asyncio.Future[Answer | RpcError] = asyncio.get_running_loop().create_future()

        def reply(answer: Answer | RpcError) -> None:
            if not answered.done():
                answered.set_result(answer)

        self.session.submit(
            [*ops], reply, key, self.deadline, named=[self.account], wants_outcome=True
        )
        self.on_queued()
        answer = await answered
        if isinstance(answer, RpcError):
            raise answer.copy()
        return answer
