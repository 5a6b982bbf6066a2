"""The traders who keep a market running rather than trade in it."""

from fairfill_client.traders.maker import INVENTORY_SHARE, Maker
from fairfill_client.traders.margin import CoinTrader
from fairfill_client.traders.trader import Op, Trader
from fairfill_client.traders.venue import Asset, significant
from fairfill_client.traders.view import NO_LOAN, View

# A trader is topped up once its wealth is below this share of its capital.
WEALTH_MIN = 0.6
VISITS_PER_TURN = 100
# The treasurer is granted more of an asset once it holds fewer stakes than this.
RESERVE_STAKES = 200


class Oracle(Trader):
    """Publishes the true price as the feed of every pegged coin that its account may feed."""

    informed = True
    pace = 1.0

    def setup(self) -> None:
        self._published: dict[str, tuple[int, float]] = {}

    def act(self, view: View) -> list[Op]:
        if self.truth is None or self.truth.gapping:
            return []
        ops = []
        for coin in view.venue.assets.values():
            if not (coin.pegged and self.name in coin.feeders):
                continue
            price = self.truth.feed(coin)
            time, last = self._published.get(coin.symbol, (0, price))
            stale = view.time - time >= min(10_000, coin.feed_lifetime * 300)
            if stale or abs(price / last - 1) > 0.0002:
                self._published[coin.symbol] = (view.time, price)
                ops.append(self.op("publish_feed", asset=coin.symbol, price=significant(price, 5)))
        return ops


class Treasurer(Trader):
    """Hands what the winners return to the losers, and is the reviver and lender of last resort.

    Playing the issuer's account, it also puts the market fees back into circulation.
    """

    pace = 3.0

    def setup(self) -> None:
        self.wards: list[Trader] = []
        # It grants the treasurer its reserves.
        self.operator = ""
        self._next_ward = 0
        self._desks: list[CoinTrader] = []

    def act(self, view: View) -> list[Op]:
        free = dict(self.account.free)
        ops = [
            self.op("grant", to=self.name, asset=asset.symbol, amount=asset.text(2 * reserve))
            | {"account": self.operator}
            for asset in view.venue.assets.values()
            if free.get(asset.symbol, 0.0) < (reserve := RESERVE_STAKES * asset.stake)
        ]
        for _ in range(min(VISITS_PER_TURN, len(self.wards))):
            ward = self.wards[self._next_ward % len(self.wards)]
            self._next_ward += 1
            ops += self._top_up(view, ward, free)
            if isinstance(ward, Maker):
                for coin in ward.market.smartcoins:
                    ops += self._lend(view, ward, coin, free)
        if ops:
            return ops
        for desk in self._coin_desks(view):
            ops += self._mind_coin(view, desk)
        return ops

    def _top_up(self, view: View, ward: Trader, free: dict[str, float]) -> list[Op]:
        ops, account = [], ward.account
        for asset in ward.funds(view):
            capital = asset.stake * ward.capital
            if not account.positions and account.held(asset.symbol) >= capital * WEALTH_MIN:
                continue
            mine, wealth = free.get(asset.symbol, 0.0), ward.wealth(view, asset)
            amount = min(capital - wealth, mine / 2)
            if wealth < capital * WEALTH_MIN and amount > max(capital * 0.05, asset.unit):
                free[asset.symbol] -= amount
                ops.append(self._send(ward, asset, amount))
        return ops

    def _lend(self, view: View, maker: Trader, coin: Asset, free: dict[str, float]) -> list[Op]:
        """Mints coins for a maker who has sold all that it can borrow to people who keep them."""
        state = view.coins[coin.symbol]
        usual = view.stake(coin) * maker.capital * INVENTORY_SHARE
        short = maker.account.positions.get(coin.symbol, NO_LOAN).debt
        short -= maker.account.held(coin.symbol)
        if state.settled or coin.backing is None or not usual or short < usual * 0.7:
            return []
        amount = float(coin.text(short))
        collateral = amount if coin.prediction else amount * coin.opening_ratio * 2
        collateral /= 1.0 if coin.prediction else state.feed or 1.0
        if collateral > free.get(coin.backing, 0.0) / 4:
            return []
        free[coin.backing] -= collateral
        return [self.adjust(view, coin, amount, collateral), self._send(maker, coin, amount)]

    def _send(self, ward: Trader, asset: Asset, amount: float) -> Op:
        return self.op("transfer", to=ward.name, asset=asset.symbol, amount=asset.text(amount))

    def _coin_desks(self, view: View) -> list[CoinTrader]:
        """One for each pegged coin's market, all acting for this account."""
        markets = [market for market in view.venue.markets.values() if market.coin]
        for market in markets[len(self._desks) :]:
            self._desks.append(CoinTrader(self.name, market, self.random))
        for desk in self._desks:
            desk.name, desk.account = self.name, self.account
        return self._desks

    def _mind_coin(self, view: View, desk: CoinTrader) -> list[Op]:
        coin, state = desk.coin, view.coins[desk.coin.symbol]
        if not state.feed:
            return []
        if desk.settled_for_long(view):
            # A lower ratio than the revivers offer, so that their bids are taken first.
            most = self.account.free.get(desk.backing.symbol, 0.0) / 2
            return desk.bid_collateral(view, state.feed, coin.maintenance_ratio * 1.3, most)
        if coin.symbol in self.account.positions:
            return desk.unwind(view, state.feed)
        fees, lot = self.account.free.get(coin.symbol, 0.0), view.stake(coin) * 0.01
        return desk.sell_coins(state.feed * 1.002, lot, tif="ioc") if fees > lot else []
