"""The traders of a mix on one venue, and their true price."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from random import Random
from typing import Any, Literal

from fairfill_client.traders.following import Following
from fairfill_client.traders.funding import set_stakes, why_too_coarse, why_unobtainable
from fairfill_client.traders.maker import Maker
from fairfill_client.traders.margin import Borrower, Daredevil, Reviver
from fairfill_client.traders.mix import KINDS, Group, Mix
from fairfill_client.traders.staff import Oracle, Treasurer
from fairfill_client.traders.trader import BAND_USED, Op, Trader
from fairfill_client.traders.truth import ODDS_SCALE, SCENARIOS, Truth
from fairfill_client.traders.venue import Asset, Market, TradersError
from fairfill_client.traders.view import View

Seat = tuple[Group, Market]
# The method of `Trader` that is called.
TurnKind = Literal["turn", "react", "on_status"]
# A step of the true price by more than this share is a jump.
JUMP_MIN = 0.001
# Only those stay who make margin calls, or end a global settlement.
LEAVE_RECORDED_BOOKS = set(KINDS.values()) - {Borrower, Daredevil, Reviver}


class Crowd:
    """Build it once `view` shows the node's present state, so that prices carry on from there.

    The feeders among `accounts` become oracles. Without them the crowd follows whatever feed there
    is, and keeps out of markets whose coin cannot be borrowed. `size` scales the mix to exactly
    that many traders. Crowds with the same seed and another `prefix` share only a true price.

    With an `operator`, the crowd is funded by grants, far beyond the faucet, and has a treasurer.
    `issuer` names an account to be that, and leaves the crowd at the faucet's scale. `saved` is
    what `truth.saved()` gave in an earlier run, and `founded` counts the genesis's markets.
    """

    def __init__(
        self,
        view: View,
        mix: Mix,
        seed: int,
        *,
        accounts: Collection[str] = (),
        size: int | None = None,
        prefix: str = "",
        operator: str | None = None,
        issuer: str | None = None,
        saved: Mapping[str, Any] | None = None,
        founded: int = 0,
    ) -> None:
        self.view = view
        self._mix, self._size, self._prefix = mix, size, prefix
        self._accounts = {*accounts, *filter(None, [operator])}
        self._operator, self._issuer, self._founded = operator, issuer, founded
        self._seed = f"{seed} {prefix}"
        venue = view.venue
        # A recorded book's market may be listed only once it begins to play.
        self._unlisted = set(mix.following.middles if mix.following else ()) - venue.markets.keys()
        groups = [group for group in mix.groups if group.market not in self._unlisted]
        for name in [*mix.prices, *(group.market for group in groups if group.market)]:
            if name not in venue.markets:
                raise TradersError(f"the mix names {name}, but there is {', '.join(venue.markets)}")
        self.fed = self._feedable()
        scenario = replace(SCENARIOS[mix.scenario], fall=mix.fall)
        self.truth = Truth(view, scenario, mix.prices, self.fed, seed, saved)
        # Markets whose opening price the operator must move to where a recording starts.
        self.reopened: list[Market] = []
        if mix.following is not None:
            mix.following.seed = seed
            self._mark_recorded_books()
            self._follow(mix.following)
        # These need accounts of their own.
        self.traders: list[Trader] = []
        # These play accounts that exist.
        self.staff: list[Trader] = []
        self._numbers: Counter[str] = Counter()
        self._seated: set[Market] = set()
        self._reacting: dict[Market, list[Trader]] = {}
        self._treasurer: Treasurer | None = None
        self._grow(groups)
        for name in mix.following.recordings if mix.following else ():
            if why := why_too_coarse(venue.markets[name], venue, self.truth):
                raise TradersError(f"{name} cannot follow its file: {why}; try --rescale")

    @property
    def everyone(self) -> list[Trader]:
        return self.staff + self.traders

    def _mark_recorded_books(self) -> bool:
        """Returns whether any is new."""
        markets, following = self.view.venue.markets, self._mix.following
        books = [markets[name] for name in markets if following and name in following.middles]
        is_any_new = not all(market.has_recorded_book for market in books)
        for market in books:
            market.has_recorded_book = True
        return is_any_new

    def _follow(self, following: Following) -> None:
        view, markets = self.view, self.view.venue.markets
        for name in following.recordings:
            if name not in markets:
                raise TradersError(f"--follow names {name}, but there is {', '.join(markets)}")
        self.truth.follow(following)
        for name in following.recordings:
            following.warn_if_coarse(name, markets[name].tick)
        for name, market in markets.items():
            price, opening = self.truth.price(market), market.opening_price
            if not opening or view.books[name].last or abs(price / opening - 1) < 0.01:
                continue
            if self._operator is not None:
                market.opening_price = price
                self.reopened.append(market)
            elif max(price / opening, opening / price) > market.price_band**BAND_USED:
                raise TradersError(f"{price:g} is outside the price band of {name}; try --rescale")

    def extend(self) -> list[Trader]:
        """Takes up the markets that it can newly work in. Returns who has joined for them."""
        self.fed[:] = self._feedable()
        self.truth.extend()
        if self._mark_recorded_books() and self._mix.following is not None:
            self.truth.follow(self._mix.following)
        listed = self._unlisted & self.view.venue.markets.keys()
        self._unlisted -= listed
        return self._grow([group for group in self._mix.groups if group.market in (None, *listed)])

    def why_unquoted(self, market: Market) -> str | None:
        """Why its book will not have both sides, if it will not."""
        makers = [t for t in self.traders if t.market is market and isinstance(t, Maker)]
        if market.has_recorded_book:
            return "it plays a recorded book"
        return (
            self._why_closed(market.base)
            or self._why_closed(market.quote)
            or why_too_coarse(market, self.view.venue, self.truth)
            or (None if makers else "the mix has no maker for it")
        )

    def _feedable(self) -> list[str]:
        return [
            coin.symbol
            for coin in self.view.venue.assets.values()
            if coin.pegged and len(self._accounts.intersection(coin.feeders)) >= coin.min_feeds
        ]

    def _grow(self, groups: Sequence[Group]) -> list[Trader]:
        view = self.view
        for name, top in view.books.items():
            if not top.known:
                top.price = self.truth.price(view.venue.markets[name])
        if self._operator is not None:
            set_stakes(view.venue, self.truth, keeps_faucet=self._issuer is not None)
        seats = self._seats(groups)
        if not seats and not self.traders and self._operator is None:
            raise TradersError("no trader of the mix can work in a market with the faucet's assets")
        if seats and self._size is not None and not self.traders:
            seats = _scale(seats, self._size)
        else:
            # Later listings come market by market, so that a restart gives each the same names.
            later = list(view.venue.markets.values())[self._founded :]
            places = {market: place for place, market in enumerate(later)}
            seats.sort(key=lambda seat: places.get(seat[1], -1))
        recruits = self._recruit(seats)
        if not recruits and not self.traders:
            return []
        market = (self.traders or recruits)[0].market
        hired = self._hire_oracles(market)
        if self._operator is not None and self._treasurer is None:
            name = self._issuer or f"{self._prefix}treasurer"
            self._treasurer = Treasurer(name, market, Random(f"{self._seed} treasurer"))
            self._treasurer.operator = self._operator
            (hired if self._issuer else recruits).append(self._treasurer)
        for trader, (group, _) in zip(recruits, seats, strict=False):
            if group.kind.react is not Trader.react:
                self._reacting.setdefault(trader.market, []).append(trader)
            # A user's own kind gets its capital once, and keeps what it wins or loses.
            if self._treasurer is not None and group.kind in KINDS.values():
                trader.treasury = self._treasurer
                self._treasurer.wards.append(trader)
        self.staff += hired
        self.traders += recruits
        return hired + recruits

    def advance(self, time: int) -> None:
        """Moves the clock and the true price."""
        self.view.time = max(time, self.view.time)
        self.truth.advance(time)

    def step(self) -> list[Trader]:
        """Takes the true price's next step. Returns who reacts to it, where it jumped."""
        truth = self.truth
        before = [truth.price(market) for market in self._reacting]
        self.advance(truth.changes_at())
        return [
            trader
            for (market, traders), price in zip(self._reacting.items(), before, strict=True)
            if abs(truth.price(market) / price - 1) > _least_jump(market) and market.is_open
            for trader in traders
        ]

    def turn(self, trader: Trader, kind: TurnKind = "turn") -> list[Op]:
        """A trader's turn, with a mistake in a user's class reported by name."""
        is_idle = not trader.market.is_open and not isinstance(trader, Maker | Oracle | Treasurer)
        if is_idle and kind != "on_status":
            return []
        try:
            ops: list[Op] = getattr(trader, kind)(self.view)
        except TradersError:
            raise
        except (Exception, SystemExit) as error:
            place = error.__traceback__
            while place is not None and place.tb_next is not None:
                place = place.tb_next
            where = f" ({place.tb_frame.f_code.co_filename}:{place.tb_lineno})" if place else ""
            raise TradersError(f"{trader.name} failed: {error!r}{where}") from error
        return ops

    def _why_closed(self, asset: Asset) -> str | None:
        return why_unobtainable(asset, self.view, self.fed)

    def _seats(self, groups: Sequence[Group]) -> list[Seat]:
        venue = self.view.venue
        sides = {
            market: (not self._why_closed(market.base)) + (not self._why_closed(market.quote))
            for market in venue.markets.values()
        }
        # If no market can trade, orders that only rest on one side still load the node.
        best = 2 if self._operator else max(sides.values(), default=0)
        open_markets = [
            market
            for market in sides
            if sides[market] == best > 0
            and market not in self._seated
            and not (self._operator and why_too_coarse(market, venue, self.truth))
        ]
        self._seated.update(open_markets)
        seats: list[Seat] = []
        for group in groups:
            markets = [venue.markets[group.market]] if group.market else open_markets
            suitable = [market for market in markets if group.kind.suits(market, venue)]
            if group.market and not suitable:
                raise TradersError(f"a {group.label} cannot work in {group.market}")
            if group.kind in LEAVE_RECORDED_BOOKS:
                suitable = [market for market in suitable if not market.has_recorded_book]
            seats += [(group, market) for _ in range(group.count) for market in suitable]
        return seats

    def _recruit(self, seats: list[Seat]) -> list[Trader]:
        kinds: dict[int, type[Trader]] = {}
        traders = []
        for group, market in seats:
            if id(group) not in kinds:
                # A subclass, so that the settings already hold in `setup`.
                kinds[id(group)] = type(group.kind.__name__, (group.kind,), dict(group.settings))
            label = group.label
            self._numbers[label] += 1
            name = f"{self._prefix}{label}-{self._numbers[label]}"
            traders.append(self._make(kinds[id(group)], name, market))
        return traders

    def _make(self, kind: type[Trader], name: str, market: Market) -> Trader:
        trader = kind(name, market, Random(f"{self._seed} {name}"))
        if kind.informed:
            trader.truth = self.truth
        return trader

    def _hire_oracles(self, market: Market) -> list[Trader]:
        assets = self.view.venue.assets
        feeders = dict.fromkeys(name for symbol in self.fed for name in assets[symbol].feeders)
        idle = self._accounts - {each.name for each in self.staff if isinstance(each, Oracle)}
        return [self._make(Oracle, name, market) for name in feeders if name in idle]


def _least_jump(market: Market) -> float:
    """A prediction's price moves several times as far as others in an ordinary step."""
    return JUMP_MIN * (ODDS_SCALE if any(coin.prediction for coin in market.smartcoins) else 1)


def _scale(seats: list[Seat], size: int) -> list[Seat]:
    """Keeps the mix's proportions: whole copies of it, and then an even sample."""
    if size < 1:
        raise TradersError("there must be at least one trader")
    copies, rest = divmod(size, len(seats))
    if not copies:
        # A handful of traders meet only if they share a market.
        markets = list(dict.fromkeys(market for _, market in seats))[: 1 + size // 8]
        seats = [seat for seat in seats if seat[1] in markets]
        copies, rest = divmod(size, len(seats))
    return seats * copies + [seats[index * len(seats) // rest] for index in range(rest)]
