"""The hidden true price of every asset, and the scenarios that shake it.

Each log value reverts to its anchor and sometimes jumps. All share one volatility, which wanders,
so that wild minutes come in runs. It takes one step in each second, at a random moment.
A market that follows a recording is held to that instead, and shakes come on top of it.
"""

import math
from collections import deque
from collections.abc import Collection, Mapping
from contextlib import nullcontext, suppress
from dataclasses import astuple, dataclass
from itertools import zip_longest
from random import Random
from typing import Any

from fairfill_client.traders.following import Following
from fairfill_client.traders.venue import Asset, Market, TradersError
from fairfill_client.traders.view import View

STEP_DEVIATION = 0.0003
REVERSION = math.log(2) / 7200
MOOD_DEVIATION = 0.5
MOOD_REVERSION = math.log(2) / 1200
JUMP_DEVIATION = 0.006
# A prediction's log odds move this many times as far as a log price.
ODDS_SCALE = 10
RECOVERY = math.log(2) / 300
# However often it is shaken, collateral keeps 1/e^4 of its worth, so that prices stay printable.
FALL_MAX = 4.0
CATCH_UP_SECONDS_MAX = 600
PRICE_MAX = 1e12
FOLLOW_STEP_MS = 100

# What collateral loses in each second of a shake, as a log.
FALLS = {
    "tremor": (0.002,) * 2,
    "dip": (0.012,) * 5,
    "crash": (0.01, 0.02, 0.03, 0.03, 0.01, 0.0, 0.01, 0.03, 0.04, 0.02) * 2,
    # The pause lets bids leave: one resting at the old price would prevent the black swan.
    "swan": (0.3, 0.3, 0.2, 0.0, 0.0),
}
# Deep enough to take a position from just above a margin call to below the squeeze ratio.
SWAN_AGAIN = (0.4, 0.3, 0.0, 0.0)
SWAN_WAIT_SECONDS = 3

SAVED_AS_THEY_ARE = ("lasting", "passing", "mood", "fallen", "shake", "swan_wait", "exposure")


@dataclass(frozen=True)
class Scenario:
    volatility: float = 1.0
    jumps_per_hour: float = 2.0
    shake: str | None = None
    first_shake_seconds: int = 30
    shake_every_seconds: int = 900
    fall: float = 1 / 3


SCENARIOS = {
    "calm": Scenario(),
    "volatile": Scenario(volatility=4.0, jumps_per_hour=12.0),
    "crash": Scenario(shake="crash"),
    "swan": Scenario(shake="swan"),
}


@dataclass
class _Move:
    symbol: str
    per_second: float
    seconds: int
    lasting: bool


class Truth:
    """Carries on from `saved`, or else starts from the prices in `view`.

    A price reverts to what `anchors` gives, or else to where it was found. A coin that is not in
    `fed` follows its real feed.
    """

    def __init__(
        self,
        view: View,
        scenario: Scenario,
        anchors: Mapping[str, float],
        fed: Collection[str],
        seed: int,
        saved: Mapping[str, Any] | None = None,
    ) -> None:
        self._view = view
        self._scenario = scenario
        self._random = Random(f"truth {seed}")
        self._assets = view.venue.backing_first()
        self._fed = fed
        observed = _observed_prices(view)
        prices, levels = (saved["prices"], saved["anchors"]) if saved else ({}, {})
        self._anchors = view.venue.opening_values(_before(anchors, _before(levels, observed)))
        self._values = view.venue.opening_values(_before(prices, _before(observed, anchors)))
        self._priced = self._assets_in_markets()
        # By symbol: what `move` has added to a log value for good, and for a while.
        self._lasting: dict[str, float] = {}
        self._passing: dict[str, float] = {}
        self._moves: list[_Move] = []
        # By symbol: what has been added to a log value to keep a market on its recording.
        self._followed: dict[str, float] = {}
        self._following: Following | None = None
        self._followers: list[tuple[Market, Asset, int]] = []
        self._followed_at = view.time
        self._drift = {asset.symbol: self._observed_drift(asset) for asset in self._assets}
        self._started = self._second = view.time // 1000
        self._step_at = self._moment_in(self._second + 1)
        self._mood = 0.0
        self._fallen = 0.0
        self._falls: deque[float] = deque()
        self._shake = ""
        self._swan_wait: int | None = None
        self._exposure = self._choose_exposure()
        if saved:
            self._resume_shocks(saved)
        self._revalue()

    def saved(self) -> dict[str, Any]:
        """Plain JSON values. The time that passes until it is resumed does not count."""
        return {
            "prices": self._prices(self._worths(self._drift, is_shaken=False)),
            "anchors": self._prices(self._worths({}, is_shaken=False)),
            "elapsed": self._second - self._started,
            "moves": [astuple(move) for move in self._moves],
            "falls": list(self._falls),
            **{name: getattr(self, f"_{name}") for name in SAVED_AS_THEY_ARE},
        }

    def _resume_shocks(self, saved: Mapping[str, Any]) -> None:
        self._started -= saved["elapsed"]
        self._moves = [_Move(*move) for move in saved["moves"]]
        self._falls = deque(saved["falls"])
        for name in SAVED_AS_THEY_ARE:
            setattr(self, f"_{name}", saved[name])

    def _prices(self, values: Mapping[str, float]) -> dict[str, float]:
        pairs = [(coin.backing, coin.symbol) for coin in self._assets if coin.backing]
        pairs += [(m.base.symbol, m.quote.symbol) for m in self._view.venue.markets.values()]
        return {f"{base}/{quote}": values[base] / values[quote] for base, quote in pairs}

    def price(self, market: Market) -> float:
        return self._values[market.base.symbol] / self._values[market.quote.symbol]

    def value(self, asset: Asset) -> float:
        """In a unit that all assets share."""
        return self._values[asset.symbol]

    def feed(self, coin: Asset) -> float:
        """The true price in debt per unit of collateral."""
        return self._values[coin.backing or coin.symbol] / self._values[coin.symbol]

    @property
    def falling(self) -> bool:
        return bool(self._falls)

    @property
    def panic(self) -> bool:
        """Whether a crash or a swan is under way."""
        return bool(self._falls) and self._shake in ("crash", "swan")

    @property
    def gapping(self) -> bool:
        """Whether the price is falling faster than an oracle can follow."""
        return self._swan_wait is not None and bool(self._falls)

    def shake(self, kind: str) -> None:
        """Starts a fall of collateral against the pegged coins. A swan under way runs on."""
        settled = self._fed and all(self._view.coins[symbol].settled for symbol in self._fed)
        if self._swan_wait is not None or (kind == "swan" and settled):
            return
        self._shake = self._shake if self.panic and kind != "swan" else kind
        if kind == "swan":
            # Its pause must be a real one.
            self._falls = deque(FALLS[kind])
            self._swan_wait = SWAN_WAIT_SECONDS
        else:
            falls = FALLS[kind]
            if kind == "crash":
                scale = -math.log1p(-self._scenario.fall) / sum(falls)
                falls = tuple(fall * scale for fall in falls)
            self._falls = deque(map(sum, zip_longest(self._falls, falls, fillvalue=0.0)))

    def check_shake(self) -> None:
        """Raises `TradersError` if a `shake` would do nothing."""
        if not self._exposure:
            raise TradersError("no market is exposed to that; give a `market` and a `change`")
        if self._swan_wait is not None:
            raise TradersError("a black swan is under way; wait until it has struck")
        if self._fallen + sum(self._falls) >= self._fall_max() - 0.01:
            raise TradersError("the price is as low as a `kind` takes it; wait for it to recover")

    def move(self, market: Market, change: float, seconds: int, lasting: bool) -> None:
        """Moves a price by a signed share, on top of other moves. Raises if it cannot."""
        asset, way = self._mover(market, self._held_by_books())
        coming = sum(m.per_second * m.seconds for m in self._moves if m.symbol == asset.symbol)
        step = way * math.log1p(change)
        if asset.prediction:
            worth = 1 / self.feed(asset)
            if not 0.021 < worth * math.exp(step) < 0.979:
                raise TradersError(f"{asset.symbol} is a prediction, kept between 0.02 and 0.98")
            step = (_log_odds(worth * math.exp(step)) - _log_odds(worth)) / ODDS_SCALE
        else:
            target = self.price(market) * math.exp(way * coming) * (1 + change)
            least = 2 * market.tick if market.tick_size else 1 / PRICE_MAX
            if target < least if change < 0 else target > PRICE_MAX:
                raise TradersError(f"{market.name} cannot be quoted at {target:.3g}")
        seconds = max(1, seconds)
        self._moves.append(_Move(asset.symbol, step / seconds, seconds, lasting))

    def follow(self, following: Following) -> None:
        """Takes each market to its recording's price. Raises `TradersError` if it cannot."""
        venue, held = self._view.venue, set[Asset]()
        names = [*following.recordings, *following.middles]
        markets = [venue.markets[name] for name in names if name in venue.markets]
        self._followers = []

        def assets_of(market: Market) -> set[Asset]:
            return {*venue.roots(market.base), *venue.roots(market.quote)}

        while markets:
            # One that shares an asset with the earlier ones goes first, while its other is free.
            markets.remove(market := max(markets, key=lambda each: bool(assets_of(each) & held)))
            if any(coin.prediction for coin in market.smartcoins):
                raise TradersError(f"{market.name} is a prediction, which cannot follow a file")
            # A book plays as it is, even where the true price cannot go along.
            with suppress(TradersError) if market.has_recorded_book else nullcontext():
                self._followers.append((market, *self._mover(market, held)))
                held |= assets_of(market)
            if not market.has_recorded_book:
                has_traded = self._view.books[market.name].last is not None
                following.choose_scale(market.name, self._unshaken_price(market), has_traded)
        self._following = following
        if self._fallen < 0.001:
            self._exposure = self._choose_exposure()
        for market, asset, way in self._followers:
            if following.is_playing(market.name):
                self._pull(market, asset, way, following.price(market.name))
        self._revalue()

    @property
    def is_following(self) -> bool:
        for market, _, _ in self._followers:
            if self._following is not None and self._following.is_playing(market.name):
                return True
        return False

    def _pull(self, market: Market, asset: Asset, way: float, price: float) -> None:
        """`way` may be a share of 1 or -1, to go only part of the way."""
        miss = math.log(price / self._unshaken_price(market))
        self._followed[asset.symbol] = self._followed.get(asset.symbol, 0.0) + way * miss

    def _unshaken_price(self, market: Market) -> float:
        calm = self._worths(self._drift, is_shaken=False)
        return calm[market.base.symbol] / calm[market.quote.symbol]

    def _held_by_books(self) -> set[Asset]:
        """If a shake moved one of these, its other markets would part from the recorded book."""
        books = [m for m in self._view.venue.markets.values() if m.has_recorded_book]
        return {side for m in books if not m.smartcoins for side in (m.base, m.quote)}

    def _play(self, following: Following, time: int) -> None:
        step, self._followed_at = time - self._followed_at, time
        share = step / max(step, following.waits_until - time, 1)
        for market, asset, way in self._followers:
            if following.is_playing(market.name):
                self._pull(market, asset, way * share, following.play(market.name, time))

    def _mover(self, market: Market, held: Collection[Asset] = ()) -> tuple[Asset, int]:
        """The side whose value can move without the other's, and which way that moves the price."""
        for asset, other, way in (market.base, market.quote, 1), (market.quote, market.base, -1):
            follows_feed = asset.pegged and asset.symbol not in self._fed
            if not follows_feed and asset not in (*self._view.venue.roots(other), *held):
                return asset, way
        if market.base in held and market.quote in held:
            raise TradersError(f"the other files already decide the price of {market.name}")
        raise TradersError(f"{market.name} follows a feed that the traders do not publish")

    def extend(self) -> None:
        """Values what has been listed since. An asset finds its price with its first market."""
        venue = self._view.venue
        known = {symbol: self._values[symbol] for symbol in self._priced}
        # A first trade must not outweigh the price at which a market was listed.
        openings = {name: m.opening_price for name, m in venue.markets.items() if m.opening_price}
        values = venue.opening_values(_observed_prices(self._view) | openings, known)
        self._assets = venue.backing_first()
        for asset in self._assets:
            if (symbol := asset.symbol) not in known:
                self._values[symbol] = self._anchors[symbol] = values[symbol]
                self._drift[symbol] = 0.0
                if asset.backing is not None:
                    self._anchors[symbol] *= self._anchors[asset.backing] / values[asset.backing]
        self._priced = self._assets_in_markets()
        if self._fallen < 0.001:
            self._exposure = self._choose_exposure()
        self._revalue()

    def _assets_in_markets(self) -> set[str]:
        venue = self._view.venue
        sides = [side for market in venue.markets.values() for side in (market.base, market.quote)]
        return {asset.symbol for side in sides for asset in venue.roots(side)}

    def _follow_moves(self) -> None:
        for symbol in self._passing:
            self._passing[symbol] *= 1 - RECOVERY
        for move in self._moves:
            moved = self._lasting if move.lasting else self._passing
            moved[move.symbol] = moved.get(move.symbol, 0.0) + move.per_second
            move.seconds -= 1
        self._moves = [move for move in self._moves if move.seconds]

    def changes_at(self) -> int:
        """When `advance` will next move a price."""
        if not self.is_following:
            return self._step_at
        return min(self._step_at, self._followed_at + FOLLOW_STEP_MS)

    def _moment_in(self, second: int) -> int:
        """On the second itself, a jump would always come just as a block is sealed."""
        return second * 1000 - self._random.randrange(1000)

    def advance(self, time: int) -> None:
        if time < self.changes_at():
            return
        self._second = max(self._second, time // 1000 - CATCH_UP_SECONDS_MAX)
        while self._step_at <= time:
            self._second += 1
            self._step_at = self._moment_in(self._second + 1)
            self._follow_scenario(self._second - self._started)
            self._wander()
            self._fall()
            self._follow_moves()
        if self._following is not None and time > self._followed_at:
            self._play(self._following, time)
        self._revalue()

    def _observed_drift(self, asset: Asset) -> float:
        if asset.backing is None:
            return math.log(self._values[asset.symbol] / self._anchors[asset.symbol])
        worth = 1 / self.feed(asset)
        anchor = self._anchors[asset.symbol] / self._anchors[asset.backing]
        if asset.prediction:
            return (_log_odds(worth) - _log_odds(anchor)) / ODDS_SCALE
        return math.log(worth / anchor)

    def _choose_exposure(self) -> dict[str, float]:
        """Which values a fall moves, and which way."""
        if self._fed:
            return dict.fromkeys(self._fed, 1.0)
        markets, held = self._view.venue.markets.values(), self._held_by_books()
        plain = [m.base for m in markets if not m.smartcoins and m.base not in held]
        return {asset.symbol: -1.0 for asset in plain[:1]}

    def start_scenario_at(self, time: int) -> None:
        self._started = time // 1000

    def _follow_scenario(self, elapsed: int) -> None:
        scenario = self._scenario
        since_first = elapsed - scenario.first_shake_seconds
        if scenario.shake and since_first >= 0 and since_first % scenario.shake_every_seconds == 0:
            self.shake(scenario.shake)

    def _wander(self) -> None:
        random, scenario = self._random, self._scenario
        self._mood += random.gauss(
            -MOOD_REVERSION * self._mood, MOOD_DEVIATION * math.sqrt(2 * MOOD_REVERSION)
        )
        wildness = math.exp(self._mood)
        deviation = STEP_DEVIATION * scenario.volatility * wildness
        # The first asset is the unit that the others are valued in.
        for asset in self._assets[1:]:
            # A market is jumpy for as long as it is recovering from a fall.
            nerves = 1 + 10 * min(self._fallen, 0.5) if asset.symbol in self._exposure else 1
            move = random.gauss(-REVERSION * self._drift[asset.symbol], deviation * nerves)
            if random.random() * 3600 < scenario.jumps_per_hour:
                move += random.gauss(0, JUMP_DEVIATION * math.sqrt(scenario.volatility * wildness))
            self._drift[asset.symbol] += move

    def _fall_max(self) -> float:
        deepest = max((way * self._drift[s] for s, way in self._exposure.items()), default=0)
        return max(0, FALL_MAX - deepest)

    def _fall(self) -> None:
        if self._falls:
            self._fallen = min(self._fallen + self._falls.popleft(), self._fall_max())
        elif self._swan_wait is None:
            self._fallen -= RECOVERY * self._fallen * (1 + self._fallen**2)
        elif self._swan_wait > 0:
            self._swan_wait -= 1
        elif self._fallen < FALL_MAX - 1 and any(self._survives(coin) for coin in self._fed):
            self._falls.extend(SWAN_AGAIN)
            self._swan_wait = SWAN_WAIT_SECONDS
        else:
            self._swan_wait = None
        # Looked at every second, since a revival may follow a settlement closely.
        if self._swan_wait is not None and self._fed and not any(map(self._survives, self._fed)):
            self._falls.clear()
            self._swan_wait = None

    def _survives(self, symbol: str) -> bool:
        coin = self._view.coins[symbol]
        return coin.supply > 0 and not coin.settled

    def _revalue(self) -> None:
        self._values.update(self._worths(self._drift, is_shaken=True))

    def _worths(self, drifts: Mapping[str, float], is_shaken: bool) -> dict[str, float]:
        values, anchors = dict(self._values), self._anchors
        for asset in self._assets:
            symbol = asset.symbol
            drift = drifts.get(symbol, 0.0) + self._followed.get(symbol, 0.0)
            if is_shaken:
                drift += self._fallen * self._exposure.get(symbol, 0.0)
                drift += self._lasting.get(symbol, 0.0) + self._passing.get(symbol, 0.0)
            if asset.backing is None:
                values[symbol] = anchors[symbol] * math.exp(drift)
                continue
            anchor = anchors[symbol] / anchors[asset.backing]
            feed = self._view.coins[symbol].feed
            if asset.prediction:
                worth = 0.02 + 0.96 / (1 + math.exp(-_log_odds(anchor) - drift * ODDS_SCALE))
            elif feed and symbol not in self._fed:
                worth = 1 / feed
            else:
                worth = anchor * math.exp(drift)
            values[symbol] = values[asset.backing] * worth
        return values


def _before(first: Mapping[str, float], second: Mapping[str, float]) -> dict[str, float]:
    return {**first, **{name: price for name, price in second.items() if name not in first}}


def _log_odds(worth: float) -> float:
    """Of a prediction that is kept between 0.02 and 0.98."""
    chance = min(0.999, max(0.001, (worth - 0.02) / 0.96))
    return math.log(chance / (1 - chance))


def _observed_prices(view: View) -> dict[str, float]:
    """Feeds come first, because the first price to reach an asset decides its value."""
    prices = {}
    for symbol, coin in view.coins.items():
        asset = view.venue.assets[symbol]
        if coin.feed and asset.pegged:
            prices[f"{asset.backing}/{symbol}"] = coin.feed
    for name, top in view.books.items():
        if top.known:
            prices.setdefault(name, top.price)
    return prices
