"""Traders of a pegged smartcoin: borrowers, buyers of margin calls, settlers and revivers.

They think in debt per unit of collateral, as the feed does, whichever way the market is listed.
"""

from typing import Any

from fairfill_client.traders.trader import COIN_SHARE, Op, Trader
from fairfill_client.traders.venue import Asset, Market, Venue
from fairfill_client.traders.view import NO_LOAN, View

# Nobody bids for the debt of a globally settled coin until this long after the settlement.
SHOCK_MS = 12_000


class CoinTrader(Trader):
    """Works in the market between a pegged smartcoin and its collateral."""

    # A settlement from before its first turn counts as old.
    _settled_since: int | None = 0

    @classmethod
    def suits(cls, market: Market, venue: Venue) -> bool:
        return market.coin is not None

    @property
    def coin(self) -> Asset:
        return self.market.coin or self.market.quote

    @property
    def backing(self) -> Asset:
        return self.market.base if self.coin is self.market.quote else self.market.quote

    def act(self, view: View) -> list[Op]:
        feed = view.coins[self.coin.symbol].feed
        return self.act_on_feed(view, feed) if feed else []

    def act_on_feed(self, view: View, feed: float) -> list[Op]:
        raise NotImplementedError

    def means(self, view: View) -> float:
        """The collateral that it has to work with."""
        return max(
            0.0, min(self.wealth(view, self.backing), view.stake(self.backing) * self.capital)
        )

    def sell_coins(self, price: float, coins: float, **fields: Any) -> list[Op]:
        if self.coin is self.market.quote:
            return self.buy(price, coins / price, **fields)
        return self.sell(1 / price, coins, **fields)

    def buy_coins(self, price: float, coins: float, **fields: Any) -> list[Op]:
        if self.coin is self.market.quote:
            return self.sell(price, coins / price, **fields)
        return self.buy(1 / price, coins, **fields)

    def settled_for_long(self, view: View) -> bool:
        """Must be asked every turn, to notice when a settlement begins and ends."""
        if not view.coins[self.coin.symbol].settled:
            self._settled_since = None
        elif self._settled_since is None:
            self._settled_since = view.time
        return self._settled_since is not None and view.time >= self._settled_since + SHOCK_MS

    def bid_collateral(self, view: View, feed: float, ratio: float, most: float) -> list[Op]:
        """Offers to take over all the debt that `most` of collateral can lift to `ratio`."""
        coin, state = self.coin, view.coins[self.coin.symbol]
        if not state.supply:
            return []
        per_coin = max(ratio / feed - state.fund / state.supply, 0.01 / feed)
        debt = min(state.supply, most / per_coin)
        old = self.account.collateral_bids.get(coin.symbol, NO_LOAN)
        if debt < coin.unit or abs(old.collateral - debt * per_coin) < 0.05 * old.collateral:
            return []
        collateral = self.backing.text(max(debt * per_coin, self.backing.unit))
        return [
            self.op(
                "bid_collateral", asset=coin.symbol, debt=coin.text(debt), collateral=collateral
            )
        ]

    def unwind(self, view: View, feed: float) -> list[Op]:
        """Keeps its position safe, and pays it off with coins bought at no more than the feed."""
        ops = self.keep_coins(view, self.coin, 0.0)
        debt = self.account.positions.get(self.coin.symbol, NO_LOAN).debt
        owed = debt - self.account.held(self.coin.symbol)
        if ops or owed <= 0:
            return ops
        return self.buy_coins(feed, min(owed * 1.01, view.stake(self.coin) * 0.03), tif="ioc")


class Borrower(CoinTrader):
    """Borrows the coin, sells it for more collateral, and never tops up: it gets margin-called."""

    pace = 4.0
    capital = 2.0
    # Its ratio is up to this share above the least that is allowed.
    cushion: float = 0.35
    # Its debt, as a share of its wealth.
    size: float = 0.07
    # The most seconds that it stays away after losing a position.
    sulk: float = 40.0

    def setup(self) -> None:
        self._boldness = self.random.uniform(0.1, 1.0)
        self._debt = 0.0
        self._back_at = 0

    def act_on_feed(self, view: View, feed: float) -> list[Op]:
        coin, state = self.coin, view.coins[self.coin.symbol]
        debt, collateral = self.account.positions.get(coin.symbol, NO_LOAN)
        if debt < self._debt * 0.7:
            self._back_at = view.time + int(self.random.uniform(0.3, 1) * self.sulk * 1000)
            self._boldness = self.random.uniform(0.1, 1.0)
        self._debt = debt
        wanted = self.means(view) * self.size * feed
        coins = self.account.free.get(coin.symbol, 0.0)
        ops: list[Op] = []
        if coins > wanted * 0.05:
            ops = self.sell_coins(feed * 1.003, min(coins, view.stake(coin) * 0.02), tif="ioc")
        # While calls wait, any change to a position risks being refused.
        if view.time < self._back_at or state.called or not self.may_borrow(view, coin):
            return ops
        ratio = coin.opening_ratio * (1.0003 + self.cushion * self._boldness)
        idle_collateral = collateral * feed > debt * ratio * (1 + self.cushion / 2)
        more = wanted - debt if debt < wanted / 2 and coins < wanted else 0.0
        added = (debt + more) * ratio / feed - collateral + 2 * self.backing.unit
        if not (more > coin.unit or idle_collateral) or abs(added) < self.backing.unit:
            return ops
        if added > self.account.free.get(self.backing.symbol, 0.0):
            return ops
        # With a target, a call sells only enough to get back to it.
        target = {"target_ratio": f"{ratio * 1.15:.3f}"} if self.random.random() < 0.4 else {}
        return [*ops, self.adjust(view, coin, more, added, **target)]


class Daredevil(Borrower):
    """A small borrower whose position is a fraction of a percent from a margin call."""

    pace = 2.0
    capital = 1.0
    cushion = 0.0015
    size = 0.03
    sulk = 20.0


class CallBuyer(CoinTrader):
    """Keeps coins ready to buy collateral cheaply from margin calls."""

    informed = True
    pace = 2.0
    capital = 3.0
    # What it buys in one turn, as a share of its wealth.
    size: float = 0.025

    def act_on_feed(self, view: View, feed: float) -> list[Op]:
        coin, state = self.coin, view.coins[self.coin.symbol]
        if self.truth is not None and self.truth.gapping:
            # The feed is about to fall far below its bids.
            return [self.op("cancel_all")] if self.account.orders else []
        means = self.means(view) * feed
        squeeze = feed / coin.squeeze_ratio
        bite = means * self.size * self.random.uniform(0.5, 1.5)
        ops = self.keep_coins(view, coin, means * 0.15)
        if state.called:
            return ops + self.sell_coins(squeeze * 1.002, bite, tif="ioc")
        if ops or state.settled:
            return ops
        if self.account.positions.get(coin.symbol, NO_LOAN).debt > self.account.held(coin.symbol):
            # It takes its profit by buying back the coins that it spent.
            ops = self.buy_coins(feed, bite / 4, tif="ioc")
        if len(self.account.orders) < 2:
            price = squeeze + (feed - squeeze) * self.random.uniform(0.1, 0.8)
            ops += self.sell_coins(price, bite / 2, expires=view.time + 30_000)
        return ops


class Settler(CoinTrader):
    """Buys the coin and has it force-settled. After a black swan it redeems from the fund."""

    pace = 20.0
    size: float = 0.008

    def act_on_feed(self, view: View, feed: float) -> list[Op]:
        coin = self.coin
        lot = view.stake(coin) * self.size * self.random.uniform(0.5, 1.5)
        coins = self.account.free.get(coin.symbol, 0.0)
        if coins < lot or lot < coin.unit:
            return self.buy_coins(feed / 1.002, min(lot, view.stake(coin) * COIN_SHARE), tif="ioc")
        return [self.op("settle", asset=coin.symbol, amount=coin.text(lot))]


class Reviver(CoinTrader):
    """Bids collateral for the debt of a globally settled coin, and later works that debt off."""

    pace = 4.0
    capital = 4.0

    def act_on_feed(self, view: View, feed: float) -> list[Op]:
        if not self.settled_for_long(view):
            return self.unwind(view, feed)
        staked = self.account.collateral_bids.get(self.coin.symbol, NO_LOAN).collateral
        most = 0.6 * (self.account.free.get(self.backing.symbol, 0.0) + staked)
        return self.bid_collateral(view, feed, self.coin.maintenance_ratio * 1.4, most)
