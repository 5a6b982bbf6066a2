"""Recorded prices for the true price to follow, and how far they have been played."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from fairfill_client.prices import Recording

TICKS_MIN = 100

log = logging.getLogger("fairfill")


@dataclass
class Following:
    """It outlasts a crowd, so traders who join their node again carry on where they were."""

    # By market. Each plays from its own first row.
    recordings: Mapping[str, Recording]
    speed: float = 1.0
    rescale: bool = False
    # Until this time of the chain the price wanders, in a way that ends at the first row's.
    waits_until: int = 0
    started: int | None = None
    # It chooses the path inside each candle.
    seed: int = 0
    # By market: what its prices are multiplied by, and how many of its ms have been played.
    scales: dict[str, float] = field(default_factory=dict)
    played: dict[str, float] = field(default_factory=dict)
    warned: set[str] = field(default_factory=set)
    # By market that has a recorded book: its middle price, which its player keeps up to date.
    middles: dict[str, float] = field(default_factory=dict)

    @property
    def start(self) -> int:
        return min(recording.times[0] for recording in self.recordings.values())

    @property
    def seconds(self) -> int:
        """How long the longest takes to play."""
        longest = max((each.duration_ms for each in self.recordings.values()), default=0)
        return math.ceil(longest / self.speed / 1000)

    def summary(self) -> dict[str, object]:
        return {market: recording.summary() for market, recording in self.recordings.items()}

    def is_playing(self, market: str) -> bool:
        """A book stands after its last message, and so holds its price for good."""
        if market in self.middles:
            return True
        return self.played.get(market, 0.0) < self.recordings[market].duration_ms

    def choose_scale(self, market: str, price_now: float, has_traded: bool) -> None:
        is_scaled = self.rescale or has_traded
        first = self.recordings[market].opens[0]
        self.scales.setdefault(market, price_now / first if is_scaled else 1.0)

    def warn_if_coarse(self, market: str, tick: float) -> None:
        """Orders are exact at any price, but books and candles show whole ticks."""
        if self.price(market) < tick * TICKS_MIN and market not in self.warned:
            self.warned.add(market)
            log.warning(
                "%s shows prices in steps of %g, too coarse for %g; try --rescale",
                *(market, tick, self.price(market)),
            )

    def price(self, market: str) -> float:
        if market in self.middles:
            return self.middles[market]
        return self.scales[market] * self.recordings[market].price_at(
            self.played.get(market, 0.0), self.seed
        )

    def play(self, market: str, time: int) -> float:
        """Moves on to a time of the chain, and returns the price there."""
        if time < self.waits_until or market in self.middles:
            return self.price(market)
        self.started = time if self.started is None else self.started
        before, self.played[market] = (
            self.played.get(market, 0.0),
            (time - self.started) * self.speed,
        )
        return self.scales[market] * self.recordings[market].price_after(
            before, self.played[market], self.seed
        )
