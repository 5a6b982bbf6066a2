"""The hidden true price of every asset, and the scenarios that shake it.

Each log value reverts to its anchor and sometimes jumps. All share one volatility, which wanders,
so that wild minutes come in runs. Time moves in whole seconds, however often it is asked.
"""

import math
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from random import Random

from fairfill_client.traders.venue import Asset, Market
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


@dataclass(frozen=True)
class Scenario:
    volatility: float = 1.0
    jumps_per_hour: float = 2.0
    shake: str | None = None
    first_shake_seconds: int = 30
    shake_every_seconds: int = 900


SCENARIOS = {
    "calm": Scenario(),
    "volatile": Scenario(volatility=4.0, jumps_per_hour=12.0),
    "crash": Scenario(shake="crash"),
    "swan": Scenario(shake="swan"),
}


class Truth:
    """Starts from the prices in `view`. A coin that is not in `fed` follows its real feed."""

    def __init__(
        self,
        view: View,
        scenario: Scenario,
        anchors: Mapping[str, float],
        fed: Collection[str],
        seed: int,
    ) -> None:
        self._view = view
        self._scenario = scenario
        self._random = Random(f"truth {seed}")
        self._assets = sorted(view.venue.assets.values(), key=lambda asset: bool(asset.backing))
        self._fed = fed
        self._anchors = view.venue.opening_values(anchors)
        self._values = view.venue.opening_values(_observed_prices(view) or anchors)
        self._drift = {asset.symbol: self._observed_drift(asset) for asset in self._assets}
        self._started = self._second = view.time // 1000
        self._mood = 0.0
        self._fallen = 0.0
        self._falls: deque[float] = deque()
        self._shake = ""
        self._swan_wait: int | None = None
        self._exposure = self._choose_exposure()
        self._revalue()

    def price(self, market: Market) -> float:
        return self._values[market.base.symbol] / self._values[market.quote.symbol]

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
        self._shake = kind
        self._falls = deque(FALLS[kind])
        if kind == "swan":
            self._swan_wait = SWAN_WAIT_SECONDS

    def advance(self, time: int) -> None:
        second = time // 1000
        if second <= self._second:
            return
        for step in range(max(self._second, second - CATCH_UP_SECONDS_MAX), second):
            self._follow_scenario(step + 1 - self._started)
            self._wander()
            self._fall()
        self._second = second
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
        plain = [m.base for m in self._view.venue.markets.values() if not m.smartcoins]
        return {asset.symbol: -1.0 for asset in plain[:1]}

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

    def _fall(self) -> None:
        if self._falls:
            deepest = max((way * self._drift[s] for s, way in self._exposure.items()), default=0)
            self._fallen = min(self._fallen + self._falls.popleft(), max(0, FALL_MAX - deepest))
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
        values, anchors = self._values, self._anchors
        for asset in self._assets:
            symbol = asset.symbol
            drift = self._drift[symbol] + self._fallen * self._exposure.get(symbol, 0.0)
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
