"""The simulated traders as a source: their accounts, whose turn it is, and when orders arrive."""

import heapq
import logging
from collections.abc import Callable, Collection, Generator, Mapping, Sequence
from functools import partial
from itertools import count
from random import Random
from typing import Final, cast

import msgspec

from fairfill.engine.events import Event
from fairfill.engine.exchange import Result
from fairfill.engine.genesis import Genesis
from fairfill.engine.operations import CancelAll, Grant, Operation, Register, SetMarket
from fairfill.engine.refusals import Refusal
from fairfill.engine.state import State
from fairfill.files.genesis_file import is_demo_genesis
from fairfill.sequencer.sources import Source, SourceRequest, name_for_account
from fairfill.server.session import from_client
from fairfill.simulator.watching import show_block, show_everything
from fairfill.store.packing import encode
from fairfill.wire import present_accounts, present_exchange
from fairfill.wire.reading import read_operations
from fairfill_client.traders import Account, Crowd, Mix, Op, Trader, TradersError, Venue, View
from fairfill_client.traders.crowd import TurnKind
from fairfill_client.traders.mix import KINDS
from fairfill_client.traders.staff import Oracle, Treasurer
from fairfill_client.traders.venue import Market

# The names under which it is saved beside the blocks.
ACCOUNTS: Final = "crowd accounts"
PRICES: Final = "crowd prices"
# A turn that is older than this when its block is made is taken later, on fresher prices.
TURN_AGE_MAX_MS: Final = 1_000
# Nobody reacts to a jump from longer ago, as after a leap of manual blocks.
REACTION_AGE_MAX_MS: Final = 5_000
# Those who know the true price of a market that is not open look this often, to be the first back.
HALTED_MS: Final = 50
# A trader may set its pace or its latency to infinity.
NEVER_MS: Final = 10**15
BUILT_IN: Final = {*KINDS.values(), Oracle, Treasurer}

log = logging.getLogger("fairfill")


def treasury_of(genesis: Genesis) -> str | None:
    """Only the demo's own genesis has an issuer that is nobody's, and can be the treasurer."""
    issuers = [asset.issuer for asset in genesis.assets if asset.issuer]
    return issuers[0] if is_demo_genesis(genesis) else None


def log_failure(error: TradersError) -> None:
    log.error("%s; it trades no more", error)


def _raise(error: TradersError) -> None:
    raise error


class CrowdSource(Source):
    """It plays the operator, the genesis's feeders, and accounts that it opens itself.

    `saved` is what an earlier run left, and `accounts` names more that are the crowd's already.
    A trader that raises is reported to `on_failure`. If that returns, the others go on without it.
    """

    def __init__(
        self,
        state: State,
        mix: Mix,
        seed: int,
        *,
        size: int | None = None,
        issuer: str | None = None,
        saved: Mapping[str, str] | None = None,
        accounts: Collection[str] = (),
        on_failure: Callable[[TradersError], None] = _raise,
    ) -> None:
        saved, genesis = saved or {}, state.genesis
        self._state, self._on_failure = state, on_failure
        self._random = Random(f"turns {seed}")
        self._owned = {*accounts, *msgspec.json.decode(saved.get(ACCOUNTS, "[]"))}
        self._saved_accounts, self._saved_second = 0, -1
        listing = {**present_exchange.listing(state), "faucet": state.faucet}
        self._view = View(Venue.from_info(listing, needs_faucet=False), state.now)
        show_everything(self._view, state)
        self.crowd = Crowd(
            self._view,
            mix,
            seed,
            accounts=[account.name for account in genesis.accounts],
            size=size,
            operator=state.operator,
            issuer=issuer or treasury_of(genesis),
            saved=msgspec.json.decode(saved.get(PRICES, "null")),
            founded=len(genesis.markets),
        )
        self._listed = self._listing_mark()
        self._accounts: dict[str, Account] = {}
        self._serials = count()
        self._failed: set[Trader] = set()
        self._reactions: dict[Trader, SourceRequest] = {}
        # Heaps, of the traders by their next turn and of the requests by their arrival.
        self._turns: list[tuple[int, int, Trader]] = []
        self._travelling: list[tuple[int, int, SourceRequest]] = []
        # A trader waits for the block that holds its request, or it would act on a stale account.
        self._waiting: list[tuple[SourceRequest, list[Trader], int]] = []
        self._invite(self.crowd.everyone)

    def capital_of(self, trader: Trader) -> dict[str, str]:
        funds = [] if isinstance(trader, Treasurer) else trader.funds(self._view)
        amounts = {asset.symbol: asset.text(asset.stake * trader.capital) for asset in funds}
        return {symbol: amount for symbol, amount in amounts.items() if float(amount)}

    def true_feed(self, symbol: str) -> float | None:
        """None unless one of the crowd publishes it."""
        crowd = self.crowd
        is_fed = symbol in crowd.fed and any(isinstance(each, Oracle) for each in crowd.staff)
        return crowd.truth.feed(self._view.venue.assets[symbol]) if is_fed else None

    def free_name(self, name: str) -> str:
        return name_for_account(self._state, name, self._owned.__contains__)

    def is_due(self, time: int) -> bool:
        turns, travelling = self._turns, self._travelling
        return (
            (bool(turns) and turns[0][0] <= time)
            or (bool(travelling) and travelling[0][0] <= time)
            or self.crowd.truth.changes_at() <= time
        )

    def requests_until(self, time: int) -> list[SourceRequest]:
        due = []
        while self._turns and self._turns[0][0] <= time:
            moment, serial, trader = heapq.heappop(self._turns)
            if moment < time - TURN_AGE_MAX_MS:
                moment = time - self._random.randrange(TURN_AGE_MAX_MS)
            due.append((moment, serial, trader))
        for moment, _, trader in sorted(due):
            self._advance(moment)
            self._take_turn(trader, moment, time)
        self._advance(time)
        arrived = []
        while self._travelling and self._travelling[0][0] <= time:
            arrived.append(heapq.heappop(self._travelling)[2])
        return arrived

    def observe(self, events: list[Event]) -> None:
        state, view = self._state, self._view
        were_open = None
        if state.revision != self._listed[0]:
            were_open = {market: market.is_open for market in view.venue.markets.values()}
            view.venue.update(present_exchange.listing(state))
            view.extend()
            show_everything(view, state)
        show_block(view, self._accounts, state, events)
        if were_open is not None:
            self._tell_of_status(were_open)
        if self._reactions:
            self._reactions = {t: sent for t, sent in self._reactions.items() if not sent.has_run}
        waiting, self._waiting = self._waiting, []
        for request, traders, next_turn in waiting:
            if not request.has_run:
                self._waiting.append((request, traders, next_turn))
                continue
            for trader in traders:
                if request.script is not None:
                    self._open_account(trader)
                self._schedule(trader, next_turn, state.now)
        if (mark := self._listing_mark()) != self._listed:
            self._listed = mark
            self.take_up_markets()

    def _tell_of_status(self, were_open: dict[Market, bool]) -> None:
        for trader in self.crowd.traders:
            has_changed = trader.market.is_open != were_open[trader.market]
            is_ready = trader.name in self._accounts
            if has_changed and is_ready and (ops := self._ask(trader, "on_status")):
                request = SourceRequest(self, self._state.now, trader.name, ops, goes_first=True)
                self._send(request, [], 0)
                self._reactions[trader] = request

    def take_up_markets(self) -> None:
        self._invite(self.crowd.extend())

    def unsaved(self) -> dict[str, str]:
        unsaved = {}
        if len(self._owned) != self._saved_accounts:
            self._saved_accounts = len(self._owned)
            unsaved[ACCOUNTS] = msgspec.json.encode(sorted(self._owned)).decode()
        if self._view.time // 1000 != self._saved_second:
            self._saved_second = self._view.time // 1000
            unsaved[PRICES] = msgspec.json.encode(self.crowd.truth.saved()).decode()
        return unsaved

    def note_shock(self) -> None:
        self._saved_second = -1

    def _listing_mark(self) -> tuple[int, int]:
        """It changes when a market may have opened to the traders, as when its coin gets a feed."""
        return self._state.revision, sum(bool(coin.feed) for coin in self._view.coins.values())

    def _invite(self, newcomers: list[Trader]) -> None:
        time, unready = self._view.time, []
        for trader in newcomers:
            is_staff = trader in self.crowd.staff
            name = trader.name if is_staff else self.free_name(trader.name)
            account = self._state.accounts.get(name)
            # A genesis's feeder stays in the standings, unless it is the operator.
            keeps_rank = isinstance(trader, Oracle) and name != self._state.operator
            if account is not None and (account.simulated or keeps_rank):
                trader.name = name
                self._open_account(trader)
                self._schedule(trader, time, time)
            else:
                unready.append(trader)
        if unready or self.crowd.reopened:
            request = SourceRequest(self, time, "crowd", script=partial(self._enrol, unready))
            self._send(request, unready, time)

    def _enrol(
        self, newcomers: list[Trader], state: State
    ) -> Generator[Sequence[Operation], list[Result], None]:
        """Names are chosen inside the block, so that nobody can take one in between."""
        operator = state.operator or ""
        while self.crowd.reopened:
            market = self.crowd.reopened.pop(0)
            price = market.text(market.opening_price or 0)
            yield [SetMarket(operator, market.name, opening_price=price)]
        for trader in newcomers:
            if trader not in self.crowd.staff:
                trader.name = self.free_name(trader.name)
            name, is_new = trader.name, trader.name not in state.accounts
            # For an account that exists, this only marks it as simulated.
            yield [Register(name, simulated=True, by_operator=True, funded=False)]
            if is_new:
                self._owned.add(name)
                yield [Grant(operator, name, *each) for each in self.capital_of(trader).items()]

    def _open_account(self, trader: Trader) -> None:
        # One account may be both oracle and treasurer.
        if trader.name not in self._accounts:
            self._accounts[trader.name] = trader.account
            account = self._state.accounts[trader.name]
            trader.account.apply(present_accounts.account_snapshot(self._state, account))
        trader.account = self._accounts[trader.name]

    def _advance(self, time: int) -> None:
        truth = self.crowd.truth
        if truth.changes_at() <= time:
            self.crowd.advance(time - REACTION_AGE_MAX_MS)
        while (moment := truth.changes_at()) <= time:
            for trader in self.crowd.step():
                if trader.name in self._accounts and (ops := self._ask(trader, "react")):
                    self._send(request := self._request(trader, moment, ops), [], 0)
                    self._reactions[trader] = request
        self.crowd.advance(time)

    def _take_turn(self, trader: Trader, moment: int, time: int) -> None:
        if (ops := [] if trader in self._reactions else self._ask(trader, "turn")) is None:
            return
        next_turn = moment + int(min(NEVER_MS, trader.pace * 1000) * (0.5 + self._random.random()))
        if not trader.market.is_open and trader.informed:
            next_turn = min(next_turn, moment + HALTED_MS)
        if trader.wake_at is not None:
            next_turn, trader.wake_at = min(next_turn, trader.wake_at), None
        if ops:
            self._send(self._request(trader, moment, ops), [trader], next_turn)
        else:
            self._schedule(trader, next_turn, time)

    def _ask(self, trader: Trader, kind: TurnKind) -> list[Operation] | None:
        """None from one that has failed."""
        if trader in self._failed:
            return None
        try:
            return _read(trader, self.crowd.turn(trader, kind))
        except TradersError as error:
            self._on_failure(error)
        self._failed.add(trader)
        if trader not in self.crowd.staff:
            self._send(self._request(trader, self._view.time, [CancelAll(trader.name)]), [], 0)
        return None

    def _request(self, trader: Trader, moment: int, ops: list[Operation]) -> SourceRequest:
        """Seeing the world late and then acting is the same as acting now and arriving later."""
        arrival = moment + round(min(NEVER_MS, 2 * trader.latency))
        return SourceRequest(self, arrival, trader.name, ops)

    def _send(self, request: SourceRequest, senders: list[Trader], next_turn: int) -> None:
        heapq.heappush(self._travelling, (request.arrived, next(self._serials), request))
        self._waiting.append((request, senders, next_turn))

    def _schedule(self, trader: Trader, moment: int, now: int) -> None:
        """One that is overdue gets a random moment, so that no trader is always first."""
        if moment <= now:
            moment = now + 1 + int(min(1.0, trader.pace) * 100 * self._random.random())
        heapq.heappush(self._turns, (moment, next(self._serials), trader))


def _read(trader: Trader, ops: list[Op]) -> list[Operation]:
    parsed = read_operations(ops) if ops else []
    for op in parsed:
        if isinstance(op, Refusal):
            raise TradersError(f"{trader.name} gave an unreadable operation: {op.message}")
        if type(trader) not in BUILT_IN:
            _check_users(trader, op)
    return cast(list[Operation], parsed)


def _check_users(trader: Trader, op: Operation) -> None:
    """A user's own class may do only what a client could, whose JSON has no lone surrogates."""
    if op.account != trader.name:
        raise TradersError(f"{trader.name} gave an operation in the name of {op.account}")
    if from_client(op) is not op:
        raise TradersError(f"{trader.name} gave an operation that only a node may give")
    try:
        encode(op)
    except ValueError:
        raise TradersError(f"{trader.name} gave text that no block can hold") from None
