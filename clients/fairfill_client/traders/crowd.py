"""The traders of a mix on one venue, their true price, and whose turn it is."""

import heapq
from collections import Counter
from collections.abc import Collection
from random import Random

from fairfill_client.traders.mix import Group, Mix
from fairfill_client.traders.staff import Oracle, Treasurer
from fairfill_client.traders.trader import Op, Trader
from fairfill_client.traders.truth import SCENARIOS, Truth
from fairfill_client.traders.venue import Asset, Market, TradersError
from fairfill_client.traders.view import View

Seat = tuple[Group, Market]


class Crowd:
    """Build it once `view` shows the node's present state, so that prices carry on from there.

    `accounts` are the genesis accounts that the driver can log in to: feeders among them become
    oracles, and an issuer the treasurer. Without them the crowd follows whatever feed there is,
    and keeps out of markets whose coin cannot be borrowed. `size` scales the mix to exactly that
    many traders. Crowds with the same seed and another `prefix` share a true price, and no more.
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
    ) -> None:
        self.view = view
        self._seed = f"{seed} {prefix}"
        self._random = Random(f"turns {self._seed}")
        venue = view.venue
        for name in [*mix.prices, *(group.market for group in mix.groups if group.market)]:
            if name not in venue.markets:
                raise TradersError(f"the mix names {name}, but there is {', '.join(venue.markets)}")
        self.fed = [
            coin.symbol
            for coin in venue.assets.values()
            if coin.pegged and sum(name in accounts for name in coin.feeders) >= coin.min_feeds
        ]
        self.truth = Truth(view, SCENARIOS[mix.scenario], mix.prices, self.fed, seed)
        for name, top in view.books.items():
            if not top.known:
                top.price = self.truth.price(venue.markets[name])
        # These need accounts of their own, by `register`.
        self.traders = self._recruit(_scale(self._seats(mix), size), prefix)
        # These use existing accounts from `accounts`, by `login`.
        self.staff = self._appoint(accounts)
        if size is None and not any(isinstance(member, Treasurer) for member in self.staff):
            self.traders.append(self._treasurer(f"{prefix}treasurer"))
        self.everyone = self.staff + self.traders
        self._turns = [(view.time, index) for index in range(len(self.everyone))]

    def advance(self, time: int) -> None:
        """Moves the clock and the true price."""
        self.view.time = max(time, self.view.time)
        self.truth.advance(time)

    def due(self) -> list[Trader]:
        """Those whose turn has come, each at most once."""
        now, turns = self.view.time, self._turns
        due = []
        while turns[0][0] <= now:
            time, index = turns[0]
            trader = self.everyone[index]
            wait = int(trader.pace * 1000 * (0.5 + self._random.random()))
            heapq.heapreplace(turns, (max(time + wait, now + 1), index))
            due.append(trader)
        return due

    def turn(self, trader: Trader) -> list[Op]:
        """A trader's turn, with a mistake in a user's class reported by name."""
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

    def _obtainable(self, asset: Asset) -> bool:
        if asset.backing is None:
            return asset.faucet > 0
        state = self.view.coins[asset.symbol]
        if not self.view.venue.assets[asset.backing].faucet:
            return False
        if asset.prediction:
            return not state.settled
        return asset.symbol in self.fed or state.feed is not None

    def _seats(self, mix: Mix) -> list[Seat]:
        venue = self.view.venue
        sides = {
            market: self._obtainable(market.base) + self._obtainable(market.quote)
            for market in venue.markets.values()
        }
        # If no market can trade, orders that only rest on one side still load the node.
        best = max(sides.values(), default=0)
        open_markets = [market for market in sides if sides[market] == best > 0]
        seats: list[Seat] = []
        for group in mix.groups:
            markets = [venue.markets[group.market]] if group.market else open_markets
            suitable = [market for market in markets if group.kind.suits(market, venue)]
            if group.market and not suitable:
                raise TradersError(f"a {group.label} cannot work in {group.market}")
            seats += [(group, market) for _ in range(group.count) for market in suitable]
        if not seats:
            raise TradersError("no trader of the mix can work in a market with the faucet's assets")
        return seats

    def _recruit(self, seats: list[Seat], prefix: str) -> list[Trader]:
        numbers: Counter[str] = Counter()
        kinds: dict[int, type[Trader]] = {}
        traders = []
        for group, market in seats:
            if id(group) not in kinds:
                # A subclass, so that the settings already hold in `setup`.
                kinds[id(group)] = type(group.kind.__name__, (group.kind,), dict(group.settings))
            label = group.label
            numbers[label] += 1
            name = f"{prefix}{label}-{numbers[label]}"
            traders.append(self._make(kinds[id(group)], name, market))
        return traders

    def _make(self, kind: type[Trader], name: str, market: Market) -> Trader:
        trader = kind(name, market, Random(f"{self._seed} {name}"))
        if kind.informed:
            trader.truth = self.truth
        return trader

    def _appoint(self, accounts: Collection[str]) -> list[Trader]:
        assets = self.view.venue.assets
        feeders = dict.fromkeys(name for symbol in self.fed for name in assets[symbol].feeders)
        market = self.traders[0].market
        staff = [self._make(Oracle, name, market) for name in feeders if name in accounts]
        for asset in assets.values():
            if asset.issuer is not None and asset.issuer in accounts:
                return [*staff, self._treasurer(asset.issuer)]
        return staff

    def _treasurer(self, name: str) -> Trader:
        treasurer = Treasurer(name, self.traders[0].market, Random(f"{self._seed} treasurer"))
        treasurer.wards = list(self.traders)
        for trader in self.traders:
            trader.treasury = treasurer
        return treasurer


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
