"""What `/metrics` reports."""

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)

from fairfill.chain.chain import Published
from fairfill.history.topics import TRADES
from fairfill.sequencer.role import Role

SECONDS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5)


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.block_seconds = self._histogram("block_seconds", "Time to run a block's operations")
        self.commit_seconds = self._histogram(
            "commit_seconds", "Time to encode, store and publish a block"
        )
        self.ops = self._counter("operations", "Operations in blocks")
        self.fills = self._counter("fills", "Matches in blocks")
        self.dropped_readers = self._counter("dropped_readers", "Closed for reading too slowly")
        self._connections = self._gauge("connections", "Open connections")
        self._queue_depth = self._gauge("queue_depth", "Operations that wait for a block")
        self._height = self._gauge("height", "The newest durable block")
        self._leader = self._gauge("leader", "1 if this node seals the blocks")

    def _histogram(self, name: str, meaning: str) -> Histogram:
        return Histogram(f"fairfill_{name}", meaning, registry=self.registry, buckets=SECONDS)

    def _counter(self, name: str, meaning: str) -> Counter:
        return Counter(f"fairfill_{name}", meaning, registry=self.registry)

    def _gauge(self, name: str, meaning: str) -> Gauge:
        return Gauge(f"fairfill_{name}", meaning, registry=self.registry)

    def count_block(self, published: Published) -> None:
        self.ops.inc(len(published.block.ops))
        self.fills.inc(sum(map(len, published.topics.by_channel[TRADES].values())))

    def observe_block(self, running: float, storing: float) -> None:
        self.block_seconds.observe(running)
        self.commit_seconds.observe(storing)

    def text(self, role: Role, connections: int) -> bytes:
        self._connections.set(connections)
        self._queue_depth.set(role.queued())
        self._height.set(role.chain.head.height)
        self._leader.set(role.name == "leader")
        return generate_latest(self.registry)
