"""What a worker counts. It sends one `Tally` for each slice of time, and they add up."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from time import perf_counter, process_time
from typing import Final

SLICE_SECONDS: Final = 0.5
MICROSECONDS_MAX: Final = 86_400 * 10**6
# A bucket holds the values that agree in this many leading bits.
EXACT_BITS: Final = 11
PERCENTILES: Final = {"p50": 50.0, "p90": 90.0, "p99": 99.0, "p999": 99.9, "max": 100.0}
EXAMPLES_MAX: Final = 10
HEIGHTS_KEPT: Final = 100_000


class Latencies:
    """An HDR histogram: microseconds, to three digits."""

    def __init__(self) -> None:
        # By the highest value of each bucket.
        self._counts: Counter[int] = Counter()

    def __len__(self) -> int:
        return self._counts.total()

    def record(self, seconds: float, count: int) -> None:
        value = min(max(int(seconds * 1e6), 0), MICROSECONDS_MAX)
        self._counts[value | ((1 << (value >> EXACT_BITS).bit_length()) - 1)] += count

    @classmethod
    def of(cls, *histograms: Iterable[Sequence[float]]) -> "Latencies":
        """The sum of what `histogram` gave."""
        latencies = cls()
        for histogram in histograms:
            for milliseconds, count in histogram:
                latencies._counts[round(milliseconds * 1000)] += int(count)
        return latencies

    def histogram(self, bits: int = EXACT_BITS) -> list[tuple[float, int]]:
        """Each bucket's highest value in ms, and its count. With fewer `bits` it is coarser."""
        counts, most = Counter[int](), max(self._counts, default=0)
        for value, count in self._counts.items():
            counts[min(most, value | ((1 << (value >> bits).bit_length()) - 1))] += count
        return [(value / 1000, counts[value]) for value in sorted(counts)]

    def add(self, other: "Latencies") -> None:
        self._counts.update(other._counts)

    def milliseconds(self, percentiles: Sequence[float]) -> list[float | None]:
        if not self:
            return [None] * len(percentiles)
        values = sorted(self._counts)
        totals = list(accumulate(self._counts[value] for value in values))
        found: list[float | None] = []
        for percentile in percentiles:
            value = values[bisect_left(totals, max(1, int(percentile * totals[-1] / 100 + 0.5)))]
            found.append(round(value / 1000, 2))
        return found

    def summary(self) -> dict[str, float | None]:
        return dict(zip(PERCENTILES, self.milliseconds(list(PERCENTILES.values())), strict=True))


@dataclass
class Checks:
    """How much was verified, and what was wrong."""

    checksums: int = 0
    stream_messages: int = 0
    accounts: int = 0
    mismatches: Counter[str] = field(default_factory=Counter)
    examples: list[str] = field(default_factory=list)

    def fail(self, kind: str, what: str) -> None:
        self.mismatches[kind] += 1
        if self.mismatches[kind] == 1 or len(self.examples) < EXAMPLES_MAX:
            self.examples.append(what)

    def add(self, other: "Checks") -> None:
        self.checksums += other.checksums
        self.stream_messages += other.stream_messages
        self.accounts += other.accounts
        self.mismatches += other.mismatches
        self.examples += other.examples


@dataclass
class Tally:
    """Counts are of operations, and times are seconds since the schedule's start."""

    index: int = 0
    sent: int = 0
    acknowledged: int = 0
    unanswered: int = 0
    # Acknowledged, but refused by the engine.
    refused: Counter[str] = field(default_factory=Counter)
    # In requests that the node turned down whole, with its words for one of each reason.
    rejected: Counter[str] = field(default_factory=Counter)
    rejections: dict[str, str] = field(default_factory=dict)
    latency: Latencies = field(default_factory=Latencies)
    stream_latency: Latencies = field(default_factory=Latencies)
    lag: Latencies = field(default_factory=Latencies)
    first_reply: float = float("inf")
    last_reply: float = 0.0
    last_send: float = 0.0
    longest_idle: float = 0.0
    held_back: bool = False
    cpu_seconds: float = 0.0
    # The market, as the first worker sees it.
    feeds: int = 0
    trades: int = 0
    margin_calls: int = 0
    called: int = 0
    prices: dict[str, float] = field(default_factory=dict)

    def add(self, other: "Tally") -> None:
        self.sent += other.sent
        self.acknowledged += other.acknowledged
        self.unanswered += other.unanswered
        self.refused += other.refused
        self.rejected += other.rejected
        self.rejections = other.rejections | self.rejections
        self.latency.add(other.latency)
        self.stream_latency.add(other.stream_latency)
        self.lag.add(other.lag)
        self.first_reply = min(self.first_reply, other.first_reply)
        self.last_reply = max(self.last_reply, other.last_reply)
        self.last_send = max(self.last_send, other.last_send)
        self.longest_idle = max(self.longest_idle, other.longest_idle)
        self.held_back |= other.held_back
        self.cpu_seconds += other.cpu_seconds
        self.feeds += other.feeds
        self.trades += other.trades
        self.margin_calls += other.margin_calls
        self.called = max(self.called, other.called)
        self.prices |= other.prices


class Meter:
    """Holds the tally of the present slice, and hands each on when its time is over."""

    def __init__(self, publish: Callable[[Tally], None]) -> None:
        self._publish = publish
        self.start = 0.0
        self.tally = Tally()
        self._slice_end = float("inf")
        self._cpu = 0.0

    def begin(self, start: float) -> None:
        self.start, self._slice_end = start, start + SLICE_SECONDS
        self.tally, self._cpu = Tally(), process_time()

    def at(self, now: float) -> Tally:
        if now >= self._slice_end:
            index = max(self.tally.index + 1, int((now - self.start) / SLICE_SECONDS))
            self.end()
            self.tally.index = index
            self._slice_end = self.start + (index + 1) * SLICE_SECONDS
        return self.tally

    def end(self) -> None:
        tally, self.tally, self._slice_end = self.tally, Tally(), float("inf")
        cpu = process_time()
        tally.cpu_seconds, self._cpu = cpu - self._cpu, cpu
        self._publish(tally)


class Deliveries:
    """Times each order until every subscriber holds the book and trades of its block.

    The reply names the block, and may come before or after the market data.
    """

    def __init__(self, subscribers: int, meter: Meter) -> None:
        self._subscribers = subscribers
        self._meter = meter
        self._arrivals: Counter[int] = Counter()
        self._delivered_at: dict[int, float] = {}
        # By height: when each submit was due, and how many orders it changed.
        self.waiting: defaultdict[int, list[tuple[float, int]]] = defaultdict(list)

    def expect(self, height: int, due: float, orders: int) -> None:
        if height in self._delivered_at:
            self._meter.tally.stream_latency.record(self._delivered_at[height] - due, orders)
        elif self._subscribers:
            self.waiting[height].append((due, orders))

    def arrive(self, height: int) -> None:
        self._arrivals[height] += 1
        if self._arrivals[height] == self._subscribers:
            del self._arrivals[height]
            self._delivered_at.pop(height - HEIGHTS_KEPT, None)
            self._deliver(height)

    def give_up(self) -> None:
        """Times what never arrived as if it arrived now: its true latency is at least that."""
        for height in list(self.waiting):
            self._deliver(height)

    def _deliver(self, height: int) -> None:
        now = self._delivered_at[height] = perf_counter()
        for due, orders in self.waiting.pop(height, ()):
            self._meter.at(now).stream_latency.record(now - due, orders)
