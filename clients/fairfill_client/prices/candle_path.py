"""The way that a price takes through a candle: a random walk that fits its four prices.

Any timetable, such as open, low, high, close, would tell a bot what comes next. So the path is
drawn from random walks that are like the candle: their open and close lie at about the same places
in their range, and that range is about as wide against the usual one.
"""

import math
from collections import defaultdict
from functools import cache, lru_cache
from itertools import accumulate
from random import Random
from typing import Final, NamedTuple

STEPS: Final = 60
# The high, the low and the close each hold for so many, so that there is time to trade there.
RESTING_STEPS: Final = 3
WALKS: Final = 1_000
# A candle's high and low come from all its trades, so they are found among so many finer steps.
FINER: Final = 4
# Walks are sorted into so many bands by their open, and again by their close.
BANDS: Final = 10
CANDIDATES: Final = 5

Shape = tuple[int, int, bool]


class Walk(NamedTuple):
    # From 0 to 1.
    values: list[float]
    # Its range, as a multiple of the mean.
    width: float


def _shape(start: float, end: float) -> Shape:
    """Both are shares of the range, from the low up."""
    return min(int(start * BANDS), BANDS - 1), min(int(end * BANDS), BANDS - 1), end >= start


@cache
def _walks() -> dict[Shape, list[Walk]]:
    """Upside down or backwards, a random walk is still one."""
    random, walks = Random(0), defaultdict(list)
    moves = (STEPS - 3 * RESTING_STEPS) * FINER
    mean_range = math.sqrt(8 * moves / math.pi)
    for _ in range(WALKS):
        fine = list(accumulate(random.gauss(0, 1) for _ in range(moves + 1)))
        low, high, walk = min(fine), max(fine), fine[::FINER]
        for index in sorted((fine.index(low), fine.index(high)), reverse=True):
            place = min(max(1, round(index / FINER)), len(walk) - 1)
            walk[place:place] = [fine[index]] * RESTING_STEPS
        upright = [(value - low) / (high - low) for value in walk]
        for way in upright, [1 - value for value in upright]:
            for each in way, way[::-1]:
                walks[_shape(each[0], each[-1])].append(Walk(each, (high - low) / mean_range))
    return dict(walks)


@lru_cache(maxsize=64)
def path_through(
    first: float, high: float, low: float, last: float, usual_range: float, seed: str
) -> list[float]:
    """`STEPS` prices, of which the first is the open and the last the close."""
    if high <= low:
        return [first] * (STEPS - 1) + [last]
    wanted, walks = _shape((first - low) / (high - low), (last - low) / (high - low)), _walks()
    alike = (shape for shape in walks if shape[2] == wanted[2])
    candidates = Random(seed).choices(
        walks[min(alike, key=lambda shape: math.dist(shape, wanted))], k=CANDIDATES
    )
    walk = min(candidates, key=lambda each: abs(each.width * usual_range - (high - low))).values
    # Each of the three stretches between its low, open, close and high is scaled to the candle's.
    knots, prices = [0.0, *sorted((walk[0], walk[-1])), 1.0], [low, *sorted((first, last)), high]

    def scaled(value: float) -> float:
        if value in (0.0, 1.0):
            return high if value else low
        part = (value > knots[1]) + (value > knots[2])
        along = (value - knots[part]) / (knots[part + 1] - knots[part])
        return min(high, prices[part] + (prices[part + 1] - prices[part]) * along)

    return [first, *map(scaled, walk[1:-1]), *[last] * RESTING_STEPS]
