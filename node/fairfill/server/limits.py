"""Every limit that an operator can set. Each field is a flag, and is listed by `info`."""

from dataclasses import asdict, dataclass, field, fields, replace
from typing import Any

from fairfill.engine.journal import VISITS_MAX
from fairfill.engine.numbers import PRECISION_MAX
from fairfill.sequencer.role import QueueLimits
from fairfill.wire.requests import PAGE_ITEMS_MAX

_QUEUE = QueueLimits()
# A browser fetches the page over six sockets, and a proxy may open one for each of its files.
SOCKETS_PER_CONNECTION = 10


def _limit(meaning: str, default: int | None, public: int | None = None) -> Any:
    return field(default=default, metadata={"meaning": meaning, "public": public or default})


@dataclass(frozen=True, slots=True)
class Limits:
    """None is no limit. Those that are per address admit a room of 300 people behind one."""

    frame_bytes_max: int = _limit("bytes in a request", 2**20)
    submit_ops_max: int = _limit("operations in a submit", 1_000)
    open_orders_max: int = _limit("open orders per account", _QUEUE.open_orders_max, 1_000)
    subscriptions_max: int = _limit("subscriptions per connection", 1_000)
    depth_max: int = _limit("the `depth` of a book", 1_000)
    block_ops_max: int = _limit("operations in a block", _QUEUE.block_ops_max)
    queued_ops_max: int = _limit("queued operations", _QUEUE.queued_ops_max)
    connection_ops_max: int = _limit("queued operations per connection", 20_000, 2_000)
    unsent_bytes_max: int = _limit("unsent bytes per connection", 8 * 2**20)
    idempotency_keys_max: int = _limit("live idempotency keys", _QUEUE.idempotency_keys_max)
    connections_max: int | None = _limit("connections", None, 15_000)
    address_connections_max: int | None = _limit("connections per address", None, 500)
    address_subscriptions_max: int | None = _limit("subscriptions per address", None, 10_000)
    address_depths_max: int | None = _limit("different book depths per address", None, 20)
    address_unsent_bytes_max: int | None = _limit("unsent bytes per address", None, 64 * 2**20)
    address_orders_max: int | None = _limit("open orders per address", None, 20_000)
    ops_per_second: int | None = _limit("operations a second per address", None, 2_000)
    visits_per_second: int | None = _limit(
        "orders that foks, swaps and position changes visit a second per address", None, 25_000
    )
    work_ms_per_second: int | None = _limit(
        "milliseconds of the node's time a second per address", None, 200
    )
    connections_per_minute: int | None = _limit("new connections a minute per address", None, 3_000)
    registrations_per_day: int | None = _limit("registrations a day per address", None, 500)
    failed_logins_per_minute: int | None = _limit("failed logins a minute per address", None, 200)

    @classmethod
    def chosen(cls, public: bool, overrides: dict[str, int]) -> "Limits":
        defaults = {limit.name: limit.metadata["public"] for limit in fields(cls)} if public else {}
        return replace(cls(), **defaults | overrides)

    def without_rates(self) -> "Limits":
        """Only those that every node has, with none that is for strangers."""
        off: dict[str, Any] = {limit.name: None for limit in fields(self) if not limit.default}
        return replace(self, **off)

    def for_pages(self) -> "Limits":
        """Wider, but never so wide that one address could fill the node."""
        held, rate = self.address_connections_max, self.connections_per_minute
        if held is not None:
            wider = held * SOCKETS_PER_CONNECTION
            held = max(held, min(wider, (self.connections_max or 3 * wider) // 3))
        rate = rate and rate * SOCKETS_PER_CONNECTION
        return replace(self, address_connections_max=held, connections_per_minute=rate)

    def for_queue(self) -> QueueLimits:
        return QueueLimits(
            **{limit.name: getattr(self, limit.name) for limit in fields(QueueLimits)}
        )

    def for_info(self, leader: QueueLimits) -> dict[str, int | None]:
        """What shapes a block is the leader's to set, whatever this node's own flags say."""
        in_force = replace(self, **asdict(leader) | {"queued_ops_max": self.queued_ops_max})
        fixed = {
            "visited_orders_max": VISITS_MAX,
            "page_items_max": PAGE_ITEMS_MAX,
            "amount_bits_max": 63,
            "precision_max": PRECISION_MAX,
        }
        return asdict(in_force) | fixed
