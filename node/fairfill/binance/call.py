"""One request as a route sees it, whether it came by REST or by the websocket API."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass
from typing import Final

import msgspec

from fairfill.binance import errors
from fairfill.binance.errors import BinanceError
from fairfill.binance.outcomes import outcome_of
from fairfill.binance.params import Params
from fairfill.binance.signing import now_ms
from fairfill.binance.venue import Venue
from fairfill.chain.chain import Chain
from fairfill.engine.book import Market
from fairfill.engine.operations import Operation
from fairfill.history.view import Pace
from fairfill.sequencer.requests import Answer, Outcome
from fairfill.server.session import Session
from fairfill.wire.errors import RpcError, over_limit

BACKLOG_POLL_SECONDS: Final = 0.05


@dataclass(frozen=True, slots=True)
class Call:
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
        return self.venue.symbols.market(self.params.text("symbol"))

    def markets(self) -> list[Market]:
        """Those named by `symbol` or `symbols`, or else all."""
        symbols = self.venue.symbols
        self.params.at_most_one("symbol", "symbols")
        if "symbols" not in self.params:
            return [self.market()] if "symbol" in self.params else list(symbols.markets.values())
        try:
            names = msgspec.json.decode(self.params.text("symbols"), type=list[str])
        except msgspec.DecodeError:
            message = 'Parameter \'symbols\' takes a list such as ["COREUSD","GOLDCORE"].'
            raise BinanceError(errors.ILLEGAL_VALUE, message) from None
        return list(dict.fromkeys(symbols.market(name) for name in names))

    def symbol(self, market: Market) -> str:
        return self.venue.symbols.ids[market.name]

    async def run(self, op: Operation) -> Outcome:
        return await outcome_of(self.chain, [op], await self.submit([op]))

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

        self.session.submit([*ops], reply, key, self.deadline, named=[self.account])
        self.on_queued()
        answer = await answered
        if isinstance(answer, RpcError):
            raise answer.copy()
        return answer
