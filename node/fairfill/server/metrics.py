"""What `/metrics` reports. Counting is adding to a plain number; `scrape.py` does the rest."""

from bisect import bisect_left
from collections import Counter, defaultdict
from typing import Final

from fairfill.chain.chain import Published
from fairfill.history.topics import TRADES

# A list, since mypyc loses a Final tuple of floats.
SECONDS: Final = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5]


class Durations:
    """The library's own histogram takes two locks, which costs a submit of one operation 5%."""

    def __init__(self) -> None:
        self.counts: Final = [0] * (len(SECONDS) + 1)
        self.sum = 0.0

    def observe(self, seconds: float) -> None:
        self.counts[bisect_left(SECONDS, seconds)] += 1
        self.sum += seconds


class Metrics:
    """Every label is a name from the code, and never one that a client chose."""

    def __init__(self) -> None:
        self.running: Final = Durations()
        self.storing: Final = Durations()
        self.replying: Final[defaultdict[str, Durations]] = defaultdict(Durations)
        self.refusals: Final[Counter[str]] = Counter()
        self.failures: Final[Counter[str]] = Counter()
        self.limits_met: Final[Counter[str]] = Counter()
        self.ops = self.fills = self.dropped_readers = self.sent_bytes = 0

    def count_block(self, published: Published) -> None:
        self.ops += published.op_count
        self.fills += sum(map(len, published.topics.by_channel[TRADES].values()))
        self.refusals.update(published.refusals)

    def observe_block(self, running: float, storing: float) -> None:
        self.running.observe(running)
        self.storing.observe(storing)

    def observe_request(self, method: str, seconds: float) -> None:
        self.replying[method].observe(seconds)

    def count_failure(self, reason: str, limit: str | None) -> None:
        self.failures[reason] += 1
        if limit is not None:
            self.limits_met[limit] += 1
