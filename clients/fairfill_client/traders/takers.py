"""Traders who move the price: noise, value and momentum traders, and the arbitrageur."""

from itertools import pairwise

from fairfill_client.traders.trader import Op, Trader
from fairfill_client.traders.venue import Asset, Market, Venue
from fairfill_client.traders.view import View

ORDERS_MAX = 4


class Noise(Trader):
    """Trades for reasons of its own: mostly small, now and then large."""

    pace = 5.0
    # A typical order, as a share of a stake.
    size: float = 0.003
    # The share of its orders that take from the book. The others rest near the price.
    urgency: float = 0.55

    def act(self, view: View) -> list[Op]:
        random, orders = self.random.random, self.account.orders
        if len(orders) >= ORDERS_MAX:
            return [self.op("cancel", order_id=next(iter(orders)))]
        top = view.books[self.market.name]
        # A Pareto tail, as the sizes of real orders have.
        size = view.market_stake(self.market) * self.size * (0.03 + random()) / (0.03 + random())
        buying = self.wants_to_buy(view)
        if random() < self.urgency:
            if buying and top.ask and top.ask < top.price * 1.05:
                return self.buy(top.ask * 1.002, size, tif="ioc")
            if not buying and top.bid and top.bid > top.price / 1.05:
                return self.sell(top.bid / 1.002, size, tif="ioc")
        away = 1.0003 + 0.008 * random() ** 2
        expires = view.time + 15_000 + int(45_000 * random())
        if buying:
            return self.buy(top.price / away, size, expires=expires)
        return self.sell(top.price * away, size, expires=expires)


class Value(Trader):
    """Sees the true price through some noise. Takes a bargain, or else waits for one."""

    informed = True
    pace = 4.0
    size: float = 0.01
    # How wrong its estimate usually is, and the profit that it asks, as shares of the price.
    error: float = 0.0005
    margin: float = 0.0004

    def act(self, view: View) -> list[Op]:
        top = view.books[self.market.name]
        worth = self.true_price() * self.random.lognormvariate(0.0, self.error)
        size = view.market_stake(self.market) * self.size * self.random.uniform(0.2, 1.8)
        low, high = worth / (1 + self.margin), worth * (1 + self.margin)
        if top.ask and top.ask < low:
            return self.buy(low, size, tif="ioc")
        if top.bid and top.bid > high:
            return self.sell(high, size, tif="ioc")
        if len(self.account.orders) >= ORDERS_MAX:
            return []
        away, expires = 1 + self.random.uniform(0, 0.004), view.time + 20_000
        if self.wants_to_buy(view):
            return self.buy(low / away, size, expires=expires)
        return self.sell(high * away, size, expires=expires)


class Momentum(Trader):
    """Buys what has been rising and sells what has been falling."""

    pace = 6.0
    size: float = 0.006
    # The seconds over which it averages the price, and the move from there that it calls a trend.
    memory: float = 60.0
    trend: float = 0.0015

    def setup(self) -> None:
        self._average = 0.0
        self._seen_at = 0

    def act(self, view: View) -> list[Op]:
        top = view.books[self.market.name]
        if not top.known:
            return []
        weight = min(1.0, (view.time - self._seen_at) / 1000 / max(self.memory, 0.001))
        move = top.price / self._average - 1 if self._average else 0.0
        self._average += (top.price - self._average) * (weight if self._average else 1.0)
        self._seen_at = view.time
        if abs(move) <= self.trend or (move > 0) != self.wants_to_buy(view):
            return []
        size = view.market_stake(self.market) * self.size * self.random.uniform(0.5, 1.5)
        if move > 0:
            return self.buy(top.price * 1.003, size, tif="ioc")
        return self.sell(top.price / 1.003, size, tif="ioc")


class Arbitrageur(Trader):
    """Swaps across two books and back over a third, when the round trip ends with more."""

    pace = 2.0
    size: float = 0.01

    @classmethod
    def suits(cls, market: Market, venue: Venue) -> bool:
        return market.rounding == "cap4" and bool(_detours(market, venue))

    def setup(self) -> None:
        self._loops: list[list[Asset]] = []

    def act(self, view: View) -> list[Op]:
        base, quote = self.market.base, self.market.quote
        if not self._loops:
            for third in _detours(self.market, view.venue):
                self._loops += [[base, third, quote, base], [quote, third, base, quote]]
        for loop in self._loops:
            start, third, end, _ = loop
            send = min(view.stake(start) * self.size, self.account.free.get(start.symbol, 0.0))
            rates = [1.0]
            for paid, bought in pairwise(loop):
                rate, room = _best_offer(view, paid, bought)
                send = min(send, room / rates[-1]) if rate else 0.0
                rates.append(rates[-1] * (rate or 1.0))
            halfway = send * rates[2] * 0.9999
            if rates[3] > 1.0001 and send > 100 * start.unit and halfway > 100 * end.unit:
                # If another trader gets there first, the limits refuse both swaps.
                return [
                    self._swap([start, third, end], send, halfway),
                    self._swap([end, start], halfway, send),
                ]
        return []

    def _swap(self, path: list[Asset], send: float, least: float) -> Op:
        return self.op(
            "swap",
            path=[asset.symbol for asset in path],
            send=path[0].text(send),
            min_receive=path[-1].text(least),
        )


def _detours(market: Market, venue: Venue) -> list[Asset]:
    """The assets that have a `cap4` market with both sides of this one."""
    pairs = [(m.base, m.quote) for m in venue.markets.values() if m.rounding == "cap4"]
    pairs += [(quote, base) for base, quote in pairs]
    return [
        asset
        for asset in venue.assets.values()
        if (market.base, asset) in pairs and (market.quote, asset) in pairs
    ]


def _best_offer(view: View, paid: Asset, bought: Asset) -> tuple[float, float]:
    """What one unit of `paid` fetches at the top of the book, and how many units fit there."""
    top = view.books.get(f"{paid.symbol}/{bought.symbol}")
    if top is not None:
        return top.bid or 0.0, top.bid_size
    top = view.books[f"{bought.symbol}/{paid.symbol}"]
    return (1 / top.ask, top.ask_size * top.ask) if top.ask else (0.0, 0.0)
