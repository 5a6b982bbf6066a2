"""One request as a route sees it, whether it came by REST or by the websocket API."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable
from typing import Final

import msgspec

from fairfill.binance import errors, spelling
from fairfill.binance.client_ids import ClientIds
from fairfill.binance.errors import BinanceError
from fairfill.binance.outcomes import Outcomes
from fairfill.binance.params import Params
from fairfill.binance.signing import now_ms
from fairfill.binance.symbols import Symbols
from fairfill.engine.book import Market
from fairfill.engine.operations import Operation
from fairfill.sequencer.requests import Answer
from fairfill.server.context import Context
from fairfill.server.session import Session
from fairfill.wire import messages
from fairfill.wire.errors import RpcError, over_limit

BACKLOG_POLL_SECONDS: Final = 0.05


class Venue:
    """What all of the dialect's requests share."""

    def __init__(self, context: Context) -> None:
        self.context: Final = context
        self.chain: Final = context.chain
        self.symbols: Final = Symbols(context.chain.state.listed.values())
        self.client_ids: Final = ClientIds(context.chain)
        self.outcomes: Final = Outcomes(context.chain)
        # By account and client id: the orders on their way, and how often one has been refused.
        self.placing: Final[set[tuple[str, str]]] = set()
        self.refusals: Final[OrderedDict[tuple[str, str], int]] = OrderedDict()

    async def catch_up(self) -> None:
        """On a follower: waits for any block that the client may have seen on another node."""
        level = asyncio.Event()
        if self.context.catch_up(level.set):
            await level.wait()

    def order(self, native: messages.Order, updated: int) -> spelling.Json:
        name = native["market"]
        market = self.chain.state.markets[name]
        return spelling.order(self.symbols.ids[name], market, native, updated)


class Call:
    def __init__(self, venue: Venue, session: Session, params: Params) -> None:
        self.venue: Final = venue
        self.chain: Final = venue.chain
        self.session: Final = session
        self.pace: Final = session.allowance.pace
        self.params: Final = params
        # Both are set for a signed request.
        self.account = ""
        self.deadline = 0
        # Told when the request has its place in the queue, so that a socket can take the next.
        self.on_queued: Callable[[], None] = lambda: None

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
            # A copy: the sequencer's errors are constants, and would gather every traceback.
            raise RpcError(answer.reason, answer.message, answer.code, answer.limit)
        return answer
