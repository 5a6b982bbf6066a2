"""The text of `/metrics`, in Prometheus's format."""

from collections.abc import Iterator
from itertools import accumulate
from types import SimpleNamespace

from prometheus_client import Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily

from fairfill.sequencer.role import Role
from fairfill.server.admission import Admission
from fairfill.server.metrics import SECONDS, Durations, Metrics


def scrape(metrics: Metrics, role: Role, admission: Admission) -> bytes:
    return generate_latest(SimpleNamespace(collect=lambda: _collect(metrics, role, admission)))


def _with(histogram: HistogramMetricFamily, durations: Durations, *labels: str) -> Metric:
    buckets = zip([*map(str, SECONDS), "+Inf"], accumulate(durations.counts), strict=True)
    histogram.add_metric(labels, list(buckets), durations.sum)
    return histogram


def _collect(metrics: Metrics, role: Role, admission: Admission) -> Iterator[Metric]:
    yield from ProcessCollector(registry=None).collect()
    for name, meaning, durations in (
        ("block", "Time to run a block's operations", metrics.running),
        ("commit", "Time to store and publish a block", metrics.storing),
    ):
        yield _with(HistogramMetricFamily(f"fairfill_{name}_seconds", meaning), durations)
    replies = HistogramMetricFamily(
        "fairfill_request_seconds", "Time to a reply", labels=["method"]
    )
    for method, durations in metrics.replying.items():
        _with(replies, durations, method)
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
