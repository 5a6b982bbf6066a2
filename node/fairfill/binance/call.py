"""One request as a route sees it, whether it came by REST or by a websocket."""

from collections.abc import Callable
from typing import Final

from fairfill.binance import errors
from fairfill.binance.errors import BinanceError
from fairfill.binance.params import Parameters
from fairfill.binance.routes import Route
from fairfill.binance.signing import Proof, authenticate
from fairfill.binance.venue import STATUSES, Venue
from fairfill.chain.credentials import hash_key
from fairfill.engine.book import Market
from fairfill.engine.operations import Operation
from fairfill.sequencer.requests import Answer, BinanceTerms, Outcome
from fairfill.server.call import Call
from fairfill.server.requests import Connection
from fairfill.wire.errors import RpcError


class BinanceCall(Call):
    # Who signed it, and when its `recvWindow` ends. Only a signed route's handler may read them.
    account: str
    deadline: int

    def __init__(
        self,
        connection: Connection,
        venue: Venue,
        route: Route,
        params: Parameters,
        proof: Proof,
        respond: Callable[[object], None],
    ) -> None:
        self.venue: Final = venue
        self.route: Final = route
        self.params: Final = params
        self.proof: Final = proof
        super().__init__(connection, route, None, respond)

    def run(self) -> object:
        self.params.allow_only(self.route.params)
        if self.route.is_signed:
            self.account, self.deadline = authenticate(
                self.session, self.proof, self.params, self.now()
            )
        return self.route.handler(self)

    def send(self, result: object) -> None:
        if isinstance(result, RpcError):
            result = errors.as_binance_error(result, self.route.verb == "POST" and not self.fault)
        super().send(result)

    def acting_account(self) -> str | None:
        row = self.venue.chain.credentials.by_key_hash.get(hash_key(self.proof.key or ""))
        return None if row is None else row.account

    def named_channels(self) -> list[object]:
        return ["account"] if "subscribe" in self.route.fault_names else []

    def may_know_more(self) -> bool:
        """A balancer may send each of a client's requests to another node."""
        if self.context.role.name == "leader":
            return False
        is_listed = self.params.values.get("symbol") in self.venue.markets()
        return not (self.route.is_queued and is_listed and self.acting_account())

    def now(self) -> int:
        return self.context.clock.wall_ms()

    def market(self) -> Market:
        market = self.venue.market(self.params.text("symbol"))
        if "symbolStatus" in self.params and not self._has_status(market):
            message = "The symbol's status does not match the requested symbolStatus."
            raise BinanceError(errors.WRONG_STATUS, message)
        return market

    def markets(self) -> list[Market]:
        """Those named by `symbol` or `symbols`, or else all."""
        self.params.at_most_one("symbol", "symbols")
        if "symbol" in self.params:
            return [self.market()]
        symbols = self.params.names("symbols") if "symbols" in self.params else self.venue.markets()
        return list(filter(self._has_status, dict.fromkeys(map(self.venue.market, symbols))))

    def _has_status(self, market: Market) -> bool:
        status = self.venue.status(market)
        return self.params.choice("symbolStatus", STATUSES, status) == status

    def client_id(self, name: str) -> str:
        """A new one. As on Binance, it is made up if the request has none."""
        return self.params.client_id(name) or f"{self.context.settings.random.getrandbits(88):022x}"

    def submit(
        self,
        market: Market,
        ops: list[Operation],
        present: Callable[[Outcome], object],
        stops_on_failure: bool = False,
    ) -> None:
        """What no block has taken by the end of the request's `recvWindow` never runs."""

        def present_outcome(answer: Answer) -> object:
            assert answer.outcome is not None
            return present(answer.outcome)

        terms = BinanceTerms(market.name, stops_on_failure)
        reply = self.when_stored(present_outcome)
        self.session.submit([*ops], [self.account], reply, deadline=self.deadline, binance=terms)
