"""Traders who move the price: noise, value and momentum traders, and the arbitrageur."""

from collections import deque
from itertools import pairwise

from fairfill_client.traders.trader import Op, Trader
from fairfill_client.traders.venue import Asset, Market, Venue
from fairfill_client.traders.view import View

ORDERS_MAX = 4
# Sliced orders give the takers' bursts, and the runs of one side, that real markets have.
SLICED_SHARE = 0.2
SLICES = range(3, 15)
SLICE_GAP_MS = 60
# A noise trader that is this many typical orders long is sure to sell next.
NET_ORDERS_MAX = 12
# A value trader takes more than its usual size of a bargain that is greater than this share.
BARGAIN_USUAL = 0.003
BARGAIN_SIZES_MAX = 20


class _Patient(Trader):
    """Leaves orders on the book, which news during a halt would turn into gifts."""

    def on_status(self, view: View) -> list[Op]:
        return [] if self.market.is_open or not self.account.orders else [self.op("cancel_all")]


class Noise(_Patient):
    """Trades for reasons of its own: mostly small, now and then large, and a large order in slices.

    What it has bought it tends to sell again, so the makers are not left holding the other side.
    """

    pace = 3.5
    latency = 40.0
    # A typical order, as a share of a stake.
    size: float = 0.003
    # The share of its orders that take from the book. The others rest near the price.
    urgency: float = 0.7

    def setup(self) -> None:
        self._buying = False
        # When each slice of its present order is due, and for how much.
        self._slices: deque[tuple[int, float]] = deque()
        # What it has lately bought less what it has sold, in typical orders.
        self._net = 0.0

    def act(self, view: View) -> list[Op]:
        if self._slices:
            return self._take(view)
        random, orders = self.random.random, self.account.orders
        if len(orders) >= ORDERS_MAX:
            return [self.op("cancel", order_id=next(iter(orders)))]
        usual = view.market_stake(self.market) * self.size
        if random() < self.urgency:
            count = self.random.choice(SLICES) if random() < SLICED_SHARE else 1
            self._slice_order(view, usual, count)
            return self._take(view)
        price, away = view.books[self.market.name].price, 1.0003 + 0.008 * random() ** 2
        size, expires = self._draw(usual), view.time + 15_000 + int(45_000 * random())
        if self.wants_to_buy(view):
            return self.buy(price / away, size, expires=expires, tif="post_only")
        return self.sell(price * away, size, expires=expires, tif="post_only")

    def react(self, view: View) -> list[Op]:
        """News brings people to the market, though it does not tell them which way to trade."""
        if self._slices or self.random.random() > self.urgency:
            return []
        self._slice_order(view, view.market_stake(self.market) * self.size, 1)
        return self._take(view)

    def _draw(self, usual: float) -> float:
        """With a fat tail, as the sizes of real orders have."""
        return self.typed(usual * (0.1 + self.random.random()) / (0.1 + self.random.random()))

    def _slice_order(self, view: View, usual: float, count: int) -> None:
        random, time = self.random, view.time
        is_unwinding = random.random() < abs(self._net) / NET_ORDERS_MAX
        self._buying = self._net < 0 if is_unwinding else self.wants_to_buy(view)
        for _ in range(count):
            self._slices.append((time, size := self._draw(usual)))
            self._net += (size if self._buying else -size) / (usual or 1.0)
            time += round(random.expovariate(1 / SLICE_GAP_MS))

    def _take(self, view: View) -> list[Op]:
        top, ops = view.books[self.market.name], []
        while self._slices and self._slices[0][0] <= view.time:
            _, size = self._slices.popleft()
            if self._buying and top.ask and top.ask < top.price * 1.05:
                ops += self.buy(top.ask * 1.002, size, tif="ioc")
            elif not self._buying and top.bid and top.bid > top.price / 1.05:
                ops += self.sell(top.bid / 1.002, size, tif="ioc")
        self.wake_at = self._slices[0][0] if self._slices else None
        return ops


class Value(_Patient):
    """Sees the true price through some noise. Takes a bargain, or else waits for one."""

    informed = True
    pace = 4.0
    # Slower than the makers, so that it is no sniper.
    latency = 60.0
    size: float = 0.01
    # How wrong its estimate usually is, and the profit that it asks, as shares of the price.
    error: float = 0.0005
    margin: float = 0.0004

    def react(self, view: View) -> list[Op]:
        return self._take_bargain(view, self.true_price(), self._usual(view))

    def _usual(self, view: View) -> float:
        return view.market_stake(self.market) * self.size * self.random.uniform(0.2, 1.8)

    def _take_bargain(self, view: View, worth: float, size: float) -> list[Op]:
        """The greater it is, the more it takes. That clears what a jump has left behind."""
        top = view.books[self.market.name]
        low, high = worth / (1 + self.margin), worth * (1 + self.margin)
        gap = max(low / (top.ask or low), (top.bid or high) / high) - 1
        if gap <= 0:
            return []
        size = self.typed(size * min(BARGAIN_SIZES_MAX, max(1.0, gap / BARGAIN_USUAL)))
        if gap > BARGAIN_USUAL:
            self.wake_at = view.time
        if top.ask and top.ask < low:
            return self.buy(low, size, tif="ioc")
        return self.sell(high, size, tif="ioc")

    def act(self, view: View) -> list[Op]:
        worth = self.true_price() * self.random.lognormvariate(0.0, self.error)
        size = self._usual(view)
        if ops := self._take_bargain(view, worth, size):
            return ops
        low, high, size = worth / (1 + self.margin), worth * (1 + self.margin), self.typed(size)
        self.wake_at = None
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
        size = self.typed(
            view.market_stake(self.market) * self.size * self.random.uniform(0.5, 1.5)
        )
        if move > 0:
            return self.buy(top.price * 1.003, size, tif="ioc")
        return self.sell(top.price / 1.003, size, tif="ioc")


class Sniper(Trader):
    """Takes the quotes that a jump of the true price has left stale, and then sheds what it got."""

    informed = True
    pace = 1.0
    capital = 5.0
    latency = 10.0
    # The most that it takes at a jump, as a share of a stake, and the profit that it asks.
    size: float = 0.3
    margin: float = 0.0005

    def setup(self) -> None:
        self._usual: float | None = None

    def react(self, view: View) -> list[Op]:
        top, price = view.books[self.market.name], self.true_price()
        size = view.market_stake(self.market) * self.size
        if top.ask and top.ask < (most := price / (1 + self.margin)):
            return self.buy(most, size, tif="ioc")
        if top.bid and top.bid > (least := price * (1 + self.margin)):
            return self.sell(least, size, tif="ioc")
        return []

    def act(self, view: View) -> list[Op]:
        held, price = self.account.held(self.market.base.symbol), self.true_price()
        self._usual = held if self._usual is None else self._usual
        size = min(abs(held - self._usual), view.market_stake(self.market) * self.size / 5)
        if size < self.market.least_amount(price):
            return []
        if held > self._usual:
            return self.sell(price / (1 + 2 * self.margin), size, tif="ioc")
        return self.buy(price * (1 + 2 * self.margin), size, tif="ioc")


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
    markets = [m for m in venue.markets.values() if not m.has_recorded_book]
    pairs = [(m.base, m.quote) for m in markets if m.rounding == "cap4"]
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
