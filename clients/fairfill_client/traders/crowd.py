"""The traders of a mix on one venue, their true price, and whose turn it is."""

import heapq
from collections import Counter
from collections.abc import Collection, Sequence
from random import Random

from fairfill_client.traders.following import Following
from fairfill_client.traders.funding import set_stakes, why_too_coarse, why_unobtainable
from fairfill_client.traders.maker import Maker
from fairfill_client.traders.mix import Group, Mix
from fairfill_client.traders.staff import Banker, Oracle, Treasurer
from fairfill_client.traders.trader import BAND_USED, Op, Trader
from fairfill_client.traders.truth import SCENARIOS, Truth
from fairfill_client.traders.venue import Asset, Market, TradersError
from fairfill_client.traders.view import View

Seat = tuple[Group, Market]

FUNDING_MS = 1_000
# A halted market's makers look this often, since its book is empty until they are back.
HALTED_MS = 50


class Crowd:
    """Build it once `view` shows the node's present state, so that prices carry on from there.

    `accounts` are the genesis accounts that the driver can log in to: feeders among them become
    oracles, and an issuer the treasurer. Without them the crowd follows whatever feed there is,
    and keeps out of markets whose coin cannot be borrowed. `size` scales the mix to exactly that
    many traders. Crowds with the same seed and another `prefix` share a true price, and no more.

    With `operator`, an account that the driver can also log in to, the crowd is funded by grants,
    far beyond the faucet, and spends no issuer's money. `keeps_faucet` leaves it at the faucet's
    scale and with the issuer as its treasurer, and grants only what those cannot give.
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
        keeps_faucet: bool = False,
    ) -> None:
        self.view = view
        self._mix, self._size, self._prefix = mix, size, prefix
        self._accounts = {*accounts, *filter(None, [operator])}
        self._operator = operator
        self._keeps_faucet = keeps_faucet or operator is None
        self._seed = f"{seed} {prefix}"
        self._random = Random(f"turns {self._seed}")
        venue = view.venue
        for name in [*mix.prices, *(group.market for group in mix.groups if group.market)]:
            if name not in venue.markets:
                raise TradersError(f"the mix names {name}, but there is {', '.join(venue.markets)}")
        self.fed = self._feedable()
        scenario, funded = SCENARIOS[mix.scenario], operator is not None
        self.truth = Truth(view, scenario, mix.prices, self.fed, seed, keeps_level=funded)
        # Markets whose opening price the operator must move to where a recording starts.
        self._reopened: list[Market] = []
        if mix.following is not None:
            self._follow(mix.following)
        # These need accounts of their own, by `register`.
        self.traders: list[Trader] = []
        # These use existing accounts from `accounts`, by `login`.
        self.staff: list[Trader] = []
        self.everyone: list[Trader] = []
        self._turns: list[tuple[int, int]] = []
        self._numbers: Counter[str] = Counter()
        self._seated: set[Market] = set()
        self._treasury: Treasurer | None = None
        self._banker: Banker | None = None
        self._grow(mix.groups)
        for name in mix.following.recordings if mix.following else ():
            if why := why_too_coarse(venue.markets[name], venue, self.truth):
                raise TradersError(f"{name} cannot follow its file: {why}; try --rescale")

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
                self._reopened.append(market)
            elif max(price / opening, opening / price) > market.price_band**BAND_USED:
                raise TradersError(f"{price:g} is outside the price band of {name}; try --rescale")

    def extend(self) -> list[Trader]:
        """Takes up the markets that it can newly work in. Returns who has joined for them."""
        self.fed[:] = self._feedable()
        self.truth.extend()
        return self._grow([group for group in self._mix.groups if group.market is None])

    def why_unquoted(self, market: Market) -> str | None:
        """Why its book will not have both sides, if it will not."""
        makers = [t for t in self.traders if t.market is market and isinstance(t, Maker)]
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
            set_stakes(view.venue, self.truth, self._keeps_faucet)
        seats = self._seats(groups)
        if not seats and not self.traders and self._operator is None:
            raise TradersError("no trader of the mix can work in a market with the faucet's assets")
        if not seats:
            return []
        recruits = self._recruit(_scale(seats, None if self.traders else self._size))
        hired = self._appoint(recruits[0].market)
        self.staff += hired
        has_own_treasury = self._treasury is None and (self._size is None or self._operator)
        if has_own_treasury:
            self._treasury = self._treasurer(f"{self._prefix}treasurer", recruits[0].market)
        self._fund(recruits)
        if has_own_treasury and self._treasury is not None:
            recruits.append(self._treasury)
        self.traders += recruits
        for trader in hired + recruits:
            # A maker sizes its book by what it holds, so newcomers wait for their first grants.
            delay = FUNDING_MS if trader in recruits and self._banker is not None else 0
            heapq.heappush(self._turns, (view.time + delay, len(self.everyone)))
            self.everyone.append(trader)
        return hired + recruits

    def _fund(self, recruits: list[Trader]) -> None:
        if self._treasury is not None:
            self._treasury.wards = [*self._treasury.wards, *recruits]
        for trader in recruits:
            trader.treasury = self._treasury
        if self._banker is not None:
            self._banker.treasury = self._treasury
            self._banker.newcomers += recruits

    def advance(self, time: int) -> None:
        """Moves the clock and the true price."""
        self.view.time = max(time, self.view.time)
        self.truth.advance(time)

    def due(self) -> list[Trader]:
        """Those whose turn has come, each at most once."""
        now, turns = self.view.time, self._turns
        due = []
        while turns and turns[0][0] <= now:
            time, index = turns[0]
            trader = self.everyone[index]
            wait = int(trader.pace * 1000 * (0.5 + self._random.random()))
            if trader.market.halted and isinstance(trader, Maker):
                wait = min(wait, HALTED_MS)
            heapq.heapreplace(turns, (max(time + wait, now + 1), index))
            due.append(trader)
        return due

    def turn(self, trader: Trader) -> list[Op]:
        """A trader's turn, with a mistake in a user's class reported by name."""
        if trader.market.halted and not isinstance(trader, Maker | Oracle | Banker | Treasurer):
            return []
        try:
            return trader.turn(self.view)
        except TradersError:
            raise
        except Exception as error:
            place = error.__traceback__
            while place is not None and place.tb_next is not None:
                place = place.tb_next
            where = f" ({place.tb_frame.f_code.co_filename}:{place.tb_lineno})" if place else ""
            raise TradersError(f"{trader.name} failed: {error!r}{where}") from error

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
        open_markets = [m for m in sides if sides[m] == best > 0 and m not in self._seated]
        self._seated.update(open_markets)
        seats: list[Seat] = []
        for group in groups:
            markets = [venue.markets[group.market]] if group.market else open_markets
            suitable = [market for market in markets if group.kind.suits(market, venue)]
            if group.market and not suitable:
                raise TradersError(f"a {group.label} cannot work in {group.market}")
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

    def _appoint(self, market: Market) -> list[Trader]:
        """The staff that it still lacks."""
        assets = self.view.venue.assets
        feeders = dict.fromkeys(name for symbol in self.fed for name in assets[symbol].feeders)
        idle = self._accounts - {each.name for each in self.staff if isinstance(each, Oracle)}
        hired = [self._make(Oracle, name, market) for name in feeders if name in idle]
        if self._operator is not None and self._banker is None:
            self._banker = Banker(self._operator, market, Random(f"{self._seed} banker"))
            self._banker.reopened = self._reopened
            hired.append(self._banker)
        issuers = [asset.issuer for asset in assets.values() if asset.issuer in self._accounts]
        if self._keeps_faucet and self._treasury is None and issuers:
            self._treasury = self._treasurer(issuers[0] or "", market)
            hired.append(self._treasury)
        return hired

    def _treasurer(self, name: str, market: Market) -> Treasurer:
        return Treasurer(name, market, Random(f"{self._seed} treasurer"))


def _scale(seats: list[Seat], size: int | None) -> list[Seat]:
    """Keeps the mix's proportions: whole copies of it, and then an even sample."""
    if size is None:
        return seats
    if size < 1:
        raise TradersError("there must be at least one trader")
    copies, rest = divmod(size, len(seats))
    if not copies:
        # A handful of traders meet only if they share a market.
        markets = list(dict.fromkeys(market for _, market in seats))[: 1 + size // 8]
        seats = [seat for seat in seats if seat[1] in markets]
        copies, rest = divmod(size, len(seats))
    return seats * copies + [seats[index * len(seats) // rest] for index in range(rest)]
