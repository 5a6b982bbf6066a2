"""Makes a market fit its recording, or says why the one that is listed cannot."""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import Final

from fairfill.engine.genesis import NAME, NAME_RULE
from fairfill.engine.numbers import PRECISION_MAX
from fairfill.engine.operations import CreateAsset, CreateMarket, Operation, SetFaucet, SetMarket
from fairfill.engine.state import State
from fairfill.errors import FairfillError
from fairfill.recorded.messages import DECIMALS, ONE, text_of
from fairfill.recorded.recording import BookRecording

# Where the faucet has neither asset, it gives this much of the quote, and as much worth of base.
FAUCET_QUOTE: Final = 100_000
FAUCET_LOTS_MIN: Final = 100
QUOTE_PRECISION_MIN: Final = 2


def _decimals(step: int) -> int:
    return len(text_of(step).partition(".")[2])


def _unit(precision: int) -> int:
    return int(10 ** max(0, DECIMALS - precision))


class MarketFit:
    """`books` are all that the run follows, since a new asset must suit each of its markets."""

    def __init__(self, state: State, book: BookRecording, books: Sequence[BookRecording]) -> None:
        self._state, self._book, self._books = state, book, books
        self._base, _, self._quote = book.market.partition("/")
        self._lot = next(filter(book.suits_lot, map(_unit, range(DECIMALS + 1))))
        self._check_names()
        self._check_fit()

    def _precision(self, symbol: str) -> int:
        if symbol in self._state.assets:
            return self._state.assets[symbol].precision
        needs = []
        for book in self._books:
            (base, _, quote), lot = book.market.partition("/"), _decimals(book.size_step)
            total, known = lot + _decimals(book.tick), self._state.assets.get(quote)
            if symbol == quote:
                needs += [QUOTE_PRECISION_MIN, total]
            elif symbol == base:
                # See `_check_fit`.
                needs.append(lot + (total > (known.precision if known else PRECISION_MAX)))
        return min(PRECISION_MAX, max(needs))

    def _check_names(self) -> None:
        state, name, pair = self._state, self._book.market, (self._base, self._quote)
        if not all(map(NAME.fullmatch, pair)) or self._base == self._quote:
            raise FairfillError(f"--follow names {name}, but a market is two of {NAME_RULE}")
        if (inverse := f"{self._quote}/{self._base}") in state.listed:
            raise FairfillError(f"--follow names {name}, but those are listed as {inverse}")
        if any(symbol in state.coins and state.coins[symbol].prediction for symbol in pair):
            raise FairfillError(f"{name} is a prediction, which cannot follow a file")

    def _check_fit(self) -> None:
        """Where totals must be rounded, only `bsip35` with a lot of several units keeps amounts."""
        book, market = self._book, self._state.listed.get(self._book.market)
        base_unit, quote_unit = (_unit(self._precision(s)) for s in (self._base, self._quote))
        tick, lot, is_cap4 = book.tick, max(self._lot, base_unit), False
        if market is not None:
            limits, is_cap4 = market.limits, market.cap4
            tick, lot = _unit(market.price_decimals), base_unit * (limits.lot if limits else 1)
            if limits is not None and limits.tick is not None:
                tick = max(1, limits.tick.n * ONE // limits.tick.d)
        keeps_amounts = book.tick * book.size_step % (quote_unit * ONE) == 0 or (
            lot > base_unit and not is_cap4 and book.prices.low * self._lot >= quote_unit * ONE
        )
        keeps_sizes = book.suits_lot(lot) and book.size_step % base_unit == 0
        if book.tick % tick or not (keeps_sizes and keeps_amounts):
            decimals = _decimals(book.size_step)
            raise FairfillError(
                f"{book.market} is too coarse for {book.name}, whose prices and sizes are never "
                f"rounded. A tick_size of {text_of(book.tick)} and a lot_size of "
                f"{text_of(self._lot)} would do, with a precision of {decimals} for {self._base} "
                f"and {decimals + _decimals(book.tick)} for {self._quote}"
            )

    def operations(self) -> Iterator[Operation]:
        state, book, operator = self._state, self._book, self._state.operator or ""
        opening = text_of(book.first_middle // book.tick * book.tick)
        if (market := state.listed.get(book.market)) is not None:
            # Until the first trade, a band lies around this.
            if market.last_price is None:
                yield SetMarket(operator, market.name, opening_price=opening)
            return
        for symbol in (self._base, self._quote):
            if symbol not in state.assets:
                yield CreateAsset(operator, symbol, self._precision(symbol))
        tick, lot = text_of(book.tick), text_of(self._lot)
        yield CreateMarket(
            operator, self._base, self._quote, tick_size=tick, lot_size=lot, opening_price=opening
        )
        # With no faucet nobody may register, and a new one would let everyone in.
        if state.faucet is not None:
            yield SetFaucet(operator, self._faucet(state.faucet))

    def _faucet(self, faucet: dict[str, str]) -> dict[str, str]:
        price, lot = Decimal(text_of(self._book.first_middle)), Decimal(text_of(self._lot))
        base, quote = (Decimal(faucet.get(symbol, 0)) for symbol in (self._base, self._quote))
        worth = max(quote or base * price or FAUCET_QUOTE, FAUCET_LOTS_MIN * lot * price)
        gains = {self._base: base or worth / price, self._quote: quote or worth}
        return faucet | {
            symbol: f"{max(1, round(Decimal(f'{amount:.0e}'))):d}"
            for symbol, amount in gains.items()
            # A smartcoin must be borrowed.
            if not Decimal(faucet.get(symbol, 0)) and symbol not in self._state.coins
        }
