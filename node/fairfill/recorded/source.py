"""A recorded book as a source: its accounts, which messages are due, and where it has got to."""

import logging
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from fractions import Fraction
from functools import partial
from itertools import islice
from typing import Final

import msgspec

from fairfill.engine.events import Event, SuspensionChanged
from fairfill.engine.operations import CancelAll, Operation, Register, SetMarket
from fairfill.engine.refusals import Refusal
from fairfill.engine.smartcoins.coin import Coin
from fairfill.engine.state import State
from fairfill.errors import FairfillError
from fairfill.recorded.files import LeftOut
from fairfill.recorded.following import FollowingBooks
from fairfill.recorded.funding import Steps, StepsTo, feed_operations
from fairfill.recorded.listing import MarketFit
from fairfill.recorded.messages import ONE, Halt, Message, Trade, Update
from fairfill.recorded.placing import Placer
from fairfill.recorded.recording import BookRecording
from fairfill.sequencer.sources import Source, SourceRequest, name_for_account

# So often it tries refused orders again, and publishes a feed if that is its job.
UPKEEP_MS: Final = 1_000
# On a timer, a block takes about this many changes. More would keep clients waiting ever longer.
CHANGES_PER_BLOCK_MAX: Final = 10_000
NAME_STEM_MAX: Final = 48
READ_AHEAD: Final = 200

log = logging.getLogger("fairfill")


def stale_books(state: State, followed: Sequence[BookRecording]) -> list[Operation]:
    """Cancels what an earlier run recorded in markets that this one does not follow."""
    return [
        CancelAll(account.name, market)
        for account in state.accounts.values()
        if account.exempt
        for market in state.listed
        if account.orders_in(market) and all(book.market != market for book in followed)
    ]


class BookSource(Source):
    """It plays from the chain's time `start`, or from where `saved` says that it had got to.

    `true_feed` gives a coin's feed if an oracle publishes it. With `may_lag`, it falls behind
    rather than fill a block without end.
    """

    def __init__(
        self,
        state: State,
        following: FollowingBooks,
        recording: BookRecording,
        start: int,
        saved: Mapping[str, str],
        true_feed: Callable[[str], float | None],
        may_lag: bool,
    ) -> None:
        self._state, self._following, self._recording = state, following, recording
        self._fit = MarketFit(state, recording, following.books)
        self._true_feed, self._start, self._origin = true_feed, start, following.origin(recording)
        self._book = recording.new_book(LeftOut())
        # A recorder may still be adding to the file.
        self._messages = _read_ahead(islice(recording.messages(LeftOut()), recording.count))
        self._note = f"recorded book {recording.market}"
        self._played = self._saved = 0
        self._resume(saved.get(self._note))
        self._next = next(self._messages, None)
        self._placer: Placer | None = None
        self._is_withdrawn = True
        self._upkeep_at, self._fed_middle = 0, 0
        self._room_max = self._room = CHANGES_PER_BLOCK_MAX if may_lag else math.inf
        self._has_lagged = False

    def _identity(self) -> list[int]:
        recording = self._recording
        return [recording.start, recording.end, recording.count, recording.first_middle % 2**63]

    def _resume(self, note: str | None) -> None:
        *identity, played = msgspec.json.decode(note or "[0]")
        if identity != self._identity() or played == self._recording.count:
            return
        log.info("%s goes on after message %d of its recording", self._recording.market, played)
        for message in islice(self._messages, played):
            self._origin = message.time // 1000
            if isinstance(message, Trade):
                self._book.trade(message)
            elif not isinstance(message, Halt):
                self._book.change(message)
        self._played = self._saved = played
        self._tell_middle()

    def unsaved(self) -> dict[str, str]:
        if self._saved == self._played:
            return {}
        self._saved = self._played
        return {self._note: msgspec.json.encode([*self._identity(), self._played]).decode()}

    def _time_of(self, message: Message | None) -> float:
        if message is None:
            return math.inf
        recorded_ms = message.time // 1000 - self._origin
        return self._start + math.ceil(recorded_ms / self._following.speed)

    def is_due(self, time: int) -> bool:
        return min(self._time_of(self._next), self._upkeep_at) <= time

    def requests_until(self, time: int) -> list[SourceRequest]:
        due: dict[int, list[Message]] = {}
        while (message := self._next) is not None and (moment := self._time_of(message)) <= time:
            if self._room <= 0:
                if not self._has_lagged:
                    market, self._has_lagged = self._recording.market, True
                    log.warning("%s is behind its recording, and hurries to catch up", market)
                break
            self._room -= len(message.sizes) if isinstance(message, Update) else 1
            due.setdefault(int(moment), []).append(message)
            self._next = next(self._messages, None)
        requests = [self._request(at, partial(self._play, each)) for at, each in due.items()]
        if self._upkeep_at <= time:
            self._upkeep_at = time + UPKEEP_MS
            requests.append(self._request(time, self._keep_up))
        return requests

    def _request(self, time: int, script: Callable[[State], Steps]) -> SourceRequest:
        return SourceRequest(self, time, self._note, script=script)

    def observe(self, events: list[Event]) -> None:
        self._room = self._room_max
        if (placer := self._placer) is None:
            return
        # A suspension cancels its orders, even if it is lifted in the same block.
        for event in events:
            if type(event) is SuspensionChanged and event.account == placer.maker.name:
                self._is_withdrawn = self._is_withdrawn or event.suspended
        if self._is_withdrawn != _is_barred(placer):
            self._upkeep_at = 0

    def _play(self, messages: list[Message], state: State) -> Steps:
        placer, book = (yield from self._take_stock()), self._book
        for message in messages:
            if isinstance(message, Halt):
                yield from self._follow_halt(placer, message.is_halted)
                continue
            if isinstance(message, Trade):
                steps = placer.take(book.trade(message), message.size)
            else:
                steps = placer.rest(book.change(message))
            if not self._is_withdrawn:
                yield from steps
        self._played += len(messages)
        self._tell_middle()
        if self._played == self._recording.count:
            log.info("%s has played all of its recording, and its book stands", placer.market.name)

    def _tell_middle(self) -> None:
        self._following.middles[self._recording.market] = self._middle() / ONE

    def _middle(self) -> int:
        return self._book.middle or self._recording.first_middle

    def _follow_halt(self, placer: Placer, is_halted: bool) -> Steps:
        """As at the venue, orders stay and nothing trades. The operator's own opening stands."""
        market, operator = placer.market, self._state.operator or ""
        if market.is_open() if is_halted else market.post_only and market.opening_key is None:
            yield [SetMarket(operator, market.name, status="post_only" if is_halted else "open")]

    def _take_stock(self) -> StepsTo[Placer]:
        """While it may not trade it withdraws its book, which would go stale, and plays on."""
        placer = self._placer = self._placer or (yield from self._open())
        if self._is_withdrawn != (is_barred := _is_barred(placer)):
            self._is_withdrawn = is_barred
            placer.refused.clear()
            if placer.maker.order_count:
                yield [CancelAll(placer.maker.name)]
            if not is_barred:
                yield from placer.rest(self._book.everything())
        return placer

    def _keep_up(self, state: State) -> Steps:
        placer = yield from self._take_stock()
        if placer.refused and not self._is_withdrawn:
            yield from placer.rest([(*slot, size) for slot, size in placer.refused.items()])
        coin = placer.market.bids.coin or placer.market.asks.coin
        is_stale = coin is not None and (coin.feed is None or self._fed_middle != self._middle())
        if coin is not None and is_stale and self._true_feed(coin.symbol) is None:
            self._fed_middle = self._middle()
            yield feed_operations(state, coin, self._feed_of(coin))

    def _feed_of(self, coin: Coin) -> Fraction:
        """A coin that neither this book nor an oracle prices is worth one of its backing."""
        if coin.bids.market.name == self._recording.market:
            middle = Fraction(self._middle(), ONE)
            return middle if coin.bids.is_buy else 1 / middle
        return Fraction(f"{self._true_feed(coin.symbol) or 1:.5g}")

    def _open(self) -> StepsTo[Placer]:
        state, name = self._state, self._recording.market
        stem = name.lower().replace("/", "-")[:NAME_STEM_MAX]
        names = [
            name_for_account(state, f"{stem}-{role}", lambda each: state.accounts[each].exempt)
            for role in ("book", "taker")
        ]
        ops = list(self._fit.operations())
        ops += [
            Register(each, simulated=True, by_operator=True, funded=False, exempt=True)
            for each in names
            if each not in state.accounts
        ]
        known = state.accounts.get(names[0])
        if not (self._played and known and known.order_count):
            # The crowd of an earlier run quoted other prices, and has left.
            simulated = [each for each in state.accounts.values() if each.simulated]
            ops += [CancelAll(each.name, name) for each in simulated if each.orders_in(name)]
        for result in (yield ops):
            if isinstance(result, Refusal):
                raise FairfillError(f"{name} cannot play its recording: {result.message}")
        maker, taker = (state.accounts[each] for each in names)
        # After a restart its orders keep their places.
        self._is_withdrawn = not maker.order_count
        return Placer(state, state.listed[name], maker, taker, self._feed_of)


def _read_ahead(messages: Iterator[Message]) -> Iterator[Message]:
    """A few between every two blocks would each time find the processor's caches cold."""
    while some := list(islice(messages, READ_AHEAD)):
        yield from some


def _is_barred(placer: Placer) -> bool:
    return placer.market.halted or placer.maker.suspended
