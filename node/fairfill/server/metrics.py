"""What `/metrics` reports. Counting is adding to a plain number; the rest waits for a scrape."""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import accumulate
from time import perf_counter, time
from typing import Any, Final

from fairfill.chain.chain import Published
from fairfill.history.topics import TRADES
from fairfill.sequencer.role import Role
from fairfill.server.admission import Admission

# A list, since mypyc loses a Final tuple of floats.
SECONDS: Final = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5]
_bisect_left: Final = bisect_left


class Histogram:
    def __init__(self) -> None:
        self.counts = [0] * (len(SECONDS) + 1)
        self.total = 0.0

    def observe(self, seconds: float) -> None:
        self.counts[_bisect_left(SECONDS, seconds)] += 1
        self.total += seconds

    def buckets(self) -> list[tuple[str, float]]:
        return list(zip([*map(str, SECONDS), "+Inf"], accumulate(self.counts), strict=True))


class Metrics:
    """Every label is a name from the code, and never one that a client chose."""

    def __init__(self) -> None:
        self.started: Final = time()
        self.block_seconds: Final = Histogram()
        self.commit_seconds: Final = Histogram()
        self.request_seconds: Final[defaultdict[str, Histogram]] = defaultdict(Histogram)
        self.refusals: Final[Counter[str]] = Counter()
        self.failures: Final[Counter[str]] = Counter()
        self.limits_met: Final[Counter[str]] = Counter()
        self.ops = self.fills = self.dropped_readers = self.sent_bytes = 0

    def count_block(self, published: Published) -> None:
        self.ops += published.op_count
        self.fills += sum(map(len, published.topics.by_channel[TRADES].values()))
        self.refusals.update(published.refusals)

    def observe_block(self, running: float, storing: float) -> None:
        self.block_seconds.observe(running)
        self.commit_seconds.observe(storing)

    def observe_request(self, method: str, arrived: float) -> None:
        """`arrived` is by `perf_counter`."""
        self.request_seconds[method].observe(perf_counter() - arrived)

    def count_failure(self, reason: str, limit: str | None) -> None:
        self.failures[reason] += 1
        if limit is not None:
            self.limits_met[limit] += 1

    def text(self, role: Role, admission: Admission) -> bytes:
        # Imported at the first scrape, to keep start-up quick.
        from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest

        registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(_Scrape(self, role, admission))
        return generate_latest(registry)


class _Scrape:
    def __init__(self, metrics: Metrics, role: Role, admission: Admission) -> None:
        self.metrics = metrics
        self.role = role
        self.admission = admission

    def collect(self) -> Iterator[Any]:
        from prometheus_client import core

        metrics, role, admission = self.metrics, self.role, self.admission
        for name, meaning, value in (
            ("connections", "Open connections", admission.connections),
            ("subscriptions", "Open subscriptions", admission.allowances.subscriptions()),
            ("queue_depth", "Operations that wait for a block", role.queued()),
            ("height", "The newest durable block", role.chain.head.height),
            ("leader", "1 if this node seals the blocks", role.name == "leader"),
            ("follower_lag_seconds", "Since this node last had every block", role.lag_seconds()),
        ):
            yield core.GaugeMetricFamily(f"fairfill_{name}", meaning, value)
        for name, meaning, value in (
            ("operations", "Operations in blocks", metrics.ops),
            ("fills", "Matches in blocks", metrics.fills),
            ("dropped_readers", "Closed for reading too slowly", metrics.dropped_readers),
            ("sent_bytes", "Sent to clients", metrics.sent_bytes),
        ):
            yield core.CounterMetricFamily(
                f"fairfill_{name}", meaning, value, created=metrics.started
            )
        limits_met = metrics.limits_met + admission.limits_met
        for name, meaning, label, counts in (
            ("refusals", "Operations in blocks that were refused", "reason", metrics.refusals),
            ("request_errors", "Requests that failed whole", "reason", metrics.failures),
            ("limits_met", "Requests and connections refused by a limit", "limit", limits_met),
        ):
            counter = core.CounterMetricFamily(f"fairfill_{name}", meaning, labels=[label])
            for key, count in sorted(counts.items()):
                counter.add_metric([key], count)
            yield counter
        for name, meaning, histogram in (
            ("block_seconds", "Time to run a block's operations", metrics.block_seconds),
            ("commit_seconds", "Time to encode, store and publish a block", metrics.commit_seconds),
        ):
            family = core.HistogramMetricFamily(
                f"fairfill_{name}", meaning, histogram.buckets(), histogram.total
            )
            family.add_sample(f"fairfill_{name}_created", {}, metrics.started)
            yield family
        requests = core.HistogramMetricFamily(
            "fairfill_request_seconds", "From a request's arrival to its reply", labels=["method"]
        )
        for method, histogram in sorted(metrics.request_seconds.items()):
            requests.add_metric([method], histogram.buckets(), histogram.total)
        yield requests
