"""What `/metrics` reports. Counting is adding to a plain number; the rest waits for a scrape."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import accumulate
from typing import Final

from prometheus_client import Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily

from fairfill.chain.chain import Published
from fairfill.history.topics import TRADES
from fairfill.sequencer.role import Role
from fairfill.server.admission import Admission

# A list, since mypyc loses a Final tuple of floats.
SECONDS: Final = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5]


class Durations:
    """The library's own histogram takes two locks, which costs a submit of one operation 6%."""

    def __init__(self) -> None:
        self._counts: Final = [0] * (len(SECONDS) + 1)
        self._sum = 0.0

    def observe(self, seconds: float) -> None:
        self._counts[bisect_left(SECONDS, seconds)] += 1
        self._sum += seconds

    def add_to(self, histogram: HistogramMetricFamily, *labels: str) -> Metric:
        buckets = zip([*map(str, SECONDS), "+Inf"], accumulate(self._counts), strict=True)
        histogram.add_metric(labels, list(buckets), self._sum)
        return histogram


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

    def text(self, role: Role, admission: Admission) -> bytes:
        return generate_latest(_Scrape(self, role, admission))


class _Scrape:
    def __init__(self, metrics: Metrics, role: Role, admission: Admission) -> None:
        self.metrics = metrics
        self.role = role
        self.admission = admission

    def collect(self) -> Iterator[Metric]:
        metrics, role, admission = self.metrics, self.role, self.admission
        yield from ProcessCollector(registry=None).collect()
        for name, meaning, durations in (
            ("block", "Time to run a block's operations", metrics.running),
            ("commit", "Time to store and publish a block", metrics.storing),
        ):
            yield durations.add_to(HistogramMetricFamily(f"fairfill_{name}_seconds", meaning))
        replies = HistogramMetricFamily(
            "fairfill_request_seconds", "Time to a reply", labels=["method"]
        )
        for method, durations in metrics.replying.items():
            durations.add_to(replies, method)
        yield replies
        for name, meaning, value in (
            ("connections", "Open connections", admission.connections),
            ("subscriptions", "Open subscriptions", admission.allowances.subscriptions()),
            ("queue_depth", "Operations that wait for a block", role.queued()),
            ("height", "The newest durable block", role.chain.head.height),
            ("leader", "1 if this node seals the blocks", role.name == "leader"),
            ("follower_lag_seconds", "Since this node last had every block", role.lag_seconds()),
        ):
            yield GaugeMetricFamily(f"fairfill_{name}", meaning, value)
        for name, meaning, value in (
            ("operations", "Operations in blocks", metrics.ops),
            ("fills", "Matches in blocks", metrics.fills),
            ("dropped_readers", "Closed for reading too slowly", metrics.dropped_readers),
            ("sent_bytes", "Sent to clients", metrics.sent_bytes),
        ):
            yield CounterMetricFamily(f"fairfill_{name}", meaning, value)
        limits_met = metrics.limits_met + admission.limits_met
        for name, meaning, label, counts in (
            ("refusals", "Operations in blocks that were refused", "reason", metrics.refusals),
            ("request_errors", "Requests that failed whole", "reason", metrics.failures),
            ("limits_met", "Requests and connections refused by a limit", "limit", limits_met),
        ):
            counter = CounterMetricFamily(f"fairfill_{name}", meaning, labels=[label])
            for key, count in sorted(counts.items()):
                counter.add_metric([key], count)
            yield counter
