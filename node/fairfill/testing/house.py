"""The other side of a test's market: it funds accounts, lays books and makes trades."""

import secrets
from collections.abc import Iterable, Mapping, Sized
from decimal import Decimal
from fractions import Fraction
from math import ceil
from typing import Final

from fairfill_client import Ops, Refused, round_up, spell
from fairfill_client.connection import Json
from fairfill_client.numbers import Amount, Price
from fairfill_client.sync import Client

MAKER: Final = Ops("test-house")
TAKER: Final = Ops("test-taker")
FILLER_ID: Final = "filler"
# The house borrows smartcoins at this ratio, so that no test's crash reaches it.
COLLATERAL_RATIO: Final = 1_000

Levels = Iterable[tuple[Price, Amount]]


def _exact(value: Price) -> Fraction:
    try:
        return Fraction(spell(value))
    except (ValueError, ZeroDivisionError):
        raise ValueError(f"{value!r} is not a number") from None


def _levels(name: str, levels: Levels) -> list[tuple[Price, Amount]]:
    listed = list(levels.items() if isinstance(levels, Mapping) else levels)
    if any(isinstance(x, str) or not isinstance(x, Sized) or len(x) != 2 for x in listed):
        raise ValueError(f'`{name}` is a list of (price, amount), such as [("100", "2")]')
    return listed


class House:
    def __init__(self, client: Client, keys: dict[str, str]) -> None:
        """`keys` are by account. It adds those of the accounts that it opens."""
        self._client = client
        self._keys = keys
        self._logged_in: set[str] = set()
        self._info = client.info()
        self._url = client.url or ""

    def account(self, name: str, balances: Mapping[str, Amount]) -> str:
        self._act_for(name)
        if balances:
            self._info = self._client.info()
            wanted = {symbol.upper(): _exact(amount) for symbol, amount in balances.items()}
            if unknown := wanted.keys() - {asset.symbol for asset in self._info.assets}:
                raise ValueError(f"no asset is called {min(unknown)}")
            for symbol, amount in wanted.items():
                decimals = self._info.asset(symbol).precision
                if amount < 0 or round_up(amount, decimals) != amount:
                    rule = f"zero or more, with at most {decimals} decimals"
                    raise ValueError(f"a balance of {symbol} must be {rule}")
            held, ops = self._client.get_account(name), []
            for asset in self._info.assets:
                short = wanted.get(asset.symbol, 0) - Fraction(held.free(asset.symbol))
                if short > 0:
                    ops += self._funding(name, asset.symbol, short)
                elif short < 0:
                    self._act_for(MAKER.name)
                    surplus = round_up(-short, asset.precision)
                    ops.append(Ops(name).transfer(MAKER.name, asset.symbol, surplus))
            self._run(ops)
        return self._keys[name]

    def book(self, market: str, bids: Levels, asks: Levels) -> None:
        self._info = self._client.info()
        ops = [MAKER.cancel_all(self._market(market))]
        bids, asks = _levels("bids", bids), _levels("asks", asks)
        # The house would cancel its own orders, and leave a book that nobody asked for.
        if bids and asks and max(_exact(p) for p, _ in bids) >= min(_exact(p) for p, _ in asks):
            raise ValueError("every bid must be below every ask")
        for is_buy, levels in (True, bids), (False, asks):
            for price, amount in levels:
                ops += self._order(MAKER, market, is_buy, price, amount)
        self._run(ops)

    def trade(self, market: str, price: Price, amount: Amount | None) -> None:
        self._info = self._client.info()
        book, target = self._client.get_book(self._market(market)), _exact(price)
        is_buy = not book.best_bid or book.best_bid.price < target
        levels = book.asks if is_buy else book.bids
        reached = [x for x in levels if (x.price <= target if is_buy else x.price >= target)]
        there = sum((Fraction(x.size) for x in reached if x.price == target), Fraction())
        between = sum((Fraction(level.size) for level in reached), Fraction()) - there
        least = self._least_amount(market, target)
        wanted = (there or least) if amount is None else _exact(amount)
        ops, has_filler = [], wanted > there
        if has_filler:
            filler = self._in_lots(market, max(wanted - there, least))
            ops += self._order(MAKER, market, not is_buy, price, filler, client_id=FILLER_ID)
        size = self._in_lots(market, max(between + wanted, least if amount is None else Fraction()))
        ops += self._order(TAKER, market, is_buy, price, size, tif="ioc")
        # The filler is usually gone by then.
        self._run(ops, [MAKER.cancel(client_id=FILLER_ID)] if has_filler else [])

    def feed(self, asset: str, price: Price) -> None:
        listed = {each.symbol: each for each in self._client.info().assets}
        if not (feeders := getattr(listed.get(asset.upper()), "feeders", None)):
            raise ValueError(f"{asset} is not a smartcoin with feeders")
        self._run([Ops(name).publish_feed(asset, price) for name in feeders])

    def _market(self, name: str) -> str:
        names = [market.name for market in self._info.markets]
        if name.upper() not in names:
            raise ValueError(f"no market is called {name}; there are {', '.join(names)}")
        return name.upper()

    def _lot(self, market: str) -> Fraction:
        spec = self._info.market(market)
        return Fraction(spec.lot_size or Fraction(1, 10 ** self._info.asset(spec.base).precision))

    def _in_lots(self, market: str, amount: Fraction) -> Decimal:
        lot, base = self._lot(market), self._info.market(market).base
        return round_up(ceil(amount / lot) * lot, self._info.asset(base).precision)

    def _least_amount(self, market: str, price: Fraction) -> Fraction:
        """That the market takes, and that trades at exactly this price, with no rounding."""
        if price <= 0:
            raise ValueError("a price must be above zero")
        spec, lot = self._info.market(market), self._lot(market)
        units_per_whole: int = 10 ** self._info.asset(spec.quote).precision
        step = lot * (lot * price * units_per_whole).denominator
        return step * max(1, ceil(Fraction(spec.min_total or 0) / (step * price)))

    def _order(
        self, who: Ops, market: str, is_buy: bool, price: Price, amount: Amount, **terms: str
    ) -> list[Json]:
        spec, size = self._info.market(market), _exact(amount)
        symbol, cost = (spec.quote, size * _exact(price)) if is_buy else (spec.base, size)
        order = who.place(market, "buy" if is_buy else "sell", price=price, amount=amount)
        return [*self._funding(who.name, symbol, cost), order | terms]

    def _funding(self, name: str, symbol: str, units: Fraction) -> list[Json]:
        self._act_for(name)
        asset = self._info.asset(symbol)
        amount = round_up(units, asset.precision)
        if asset.backing is None:
            return [Ops(self._info.operator or "").grant(name, symbol, amount)]
        backing = self._info.asset(asset.backing)
        worth = units if asset.prediction else units * COLLATERAL_RATIO / self._feed_of(symbol)
        collateral = round_up(worth, backing.precision)
        return [
            *self._funding(MAKER.name, backing.symbol, Fraction(collateral)),
            MAKER.adjust_position(symbol, debt=amount, collateral=collateral),
            *([] if name == MAKER.name else [MAKER.transfer(name, symbol, amount)]),
        ]

    def _feed_of(self, symbol: str) -> Fraction:
        # On a client of its own, since the test may be following this stream on the node's.
        with Client(self._url) as client:
            feed = client.margin(symbol).snapshot.feed
        if feed is None:
            raise ValueError(
                f"{symbol} must be borrowed and has no feed now: first call feed({symbol!r}, PRICE)"
            )
        return feed

    def _act_for(self, name: str) -> None:
        if name in self._logged_in:
            return
        if name in self._keys:
            self._client.login(name, self._keys[name])
        else:
            # The operator may register others even where registration is closed.
            self._act_for(self._info.operator or "")
            simulated = name in (MAKER.name, TAKER.name)
            self._keys[name] = self._register(name, simulated)
        self._logged_in.add(name)

    def _register(self, name: str, simulated: bool) -> str:
        key, client = secrets.token_urlsafe(24), self._client
        # It is sent before `advance`, so that it takes exactly one block.
        reply = client._start(lambda inner: inner.register(name, key, simulated=simulated))
        self._seal()
        reply.result()
        return key

    def _seal(self) -> None:
        """The test holds the clock, so it stands still."""
        if self._info.manual_blocks:
            self._client.advance(self._client.info().time)

    def _run(self, ops: list[Json], optional: Iterable[Json] = ()) -> None:
        """In as few blocks as the node allows. Raises the first refusal."""
        for name in {op["account"] for op in ops}:
            self._act_for(name)
        batch, most = [*ops, *optional], self._info.limits.get("submit_ops_max") or 1_000
        for start in range(0, len(batch), most):
            reply = self._client.submit_nowait(batch[start : start + most])
            self._seal()
            for result in reply.result().results[: max(0, len(ops) - start)]:
                if not result.ok:
                    raise Refused(result)
