"""What a load test will do, and when each request is due."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final

from fairfill_client.connection import Json
from fairfill_client.errors import ClientError

# Unless told otherwise, a worker packs operations so that it sends no more requests than this.
SUBMITS_PER_SECOND: Final = 2_000
TRADERS_PER_CONNECTION: Final = 100
CONNECTIONS_MIN: Final = 4


class LoadError(ClientError):
    """The test cannot start, or cannot go on."""


@dataclass(frozen=True)
class Plan:
    url: str
    traders: int
    rate: float
    seconds: float
    connections: int
    subscribers: int
    workers: int
    seed: int
    # How long the node may stay silent while requests are unanswered.
    timeout_seconds: float
    ops_per_submit: int | None = None
    scenario: str | None = None
    mix: Path | None = None
    keys: dict[str, str] = field(default_factory=dict, repr=False)
    p99_ms_max: float | None = None
    find_max: bool = False
    cancel_at_end: bool = False

    def check_against(self, info: Json) -> None:
        """Refuses a node on which the test could only hang or fail."""
        limits = info["limits"]
        if info["manual_blocks"]:
            raise LoadError(
                f"{self.url} runs with --manual-blocks, so nothing would be acknowledged; "
                "start it without that flag"
            )
        if not any(float(amount) for amount in (info["faucet"] or {}).values()):
            raise LoadError(
                f"{self.url} has no faucet, so the traders cannot register; "
                "add a faucet to its genesis"
            )
        if (self.ops_per_submit or 1) > limits["submit_ops_max"]:
            raise LoadError(
                f"--ops-per-submit is above the node's submit_ops_max, {limits['submit_ops_max']}"
            )
        busiest = math.ceil(math.ceil(self.traders / self.workers) / self.fewest_connections)
        if busiest > limits["subscriptions_max"]:
            raise LoadError(
                f"a connection would follow {busiest:,} accounts, but the node's subscriptions_max "
                f"is {limits['subscriptions_max']:,}; raise --connections"
            )
        if self.traders > (limits["registrations_per_day"] or math.inf):
            raise LoadError(
                f"the node is rate-limited to {limits['registrations_per_day']:,} registrations a "
                "day from one address; lower --traders, or raise its --registrations-per-day"
            )
        if self.keys and not self.feeder_keys(info):
            raise LoadError("--keys holds the key of none of this node's feeders")

    @property
    def fewest_connections(self) -> int:
        return self.connections // self.workers

    def feeder_keys(self, info: Json) -> dict[str, str]:
        """Only the feeders' keys are used, so that a load test cannot spend an issuer's funds."""
        feeders = {name for asset in info["assets"] for name in asset.get("feeders") or ()}
        return {name: key for name, key in self.keys.items() if name in feeders}

    def batch(self, rate: float, info: Json) -> int:
        packed = math.ceil(rate / self.workers / SUBMITS_PER_SECOND)
        return self.ops_per_submit or min(packed, int(info["limits"]["submit_ops_max"]))


@dataclass(frozen=True)
class Schedule:
    """Submit number n is due at `due(n)`, whatever became of those before it.

    Times are `time.perf_counter()`, which all processes of a machine share.
    """

    start: float
    rate: float
    seconds: float
    batch: int

    @property
    def ops(self) -> int:
        return max(1, round(self.rate * self.seconds))

    @property
    def submits(self) -> int:
        return -(-self.ops // self.batch)

    def due(self, number: int) -> float:
        return self.start + number * self.batch / self.rate


def usual_connections(traders: int, workers: int) -> int:
    return min(traders, max(CONNECTIONS_MIN, workers, -(-traders // TRADERS_PER_CONNECTION)))


def share(total: int, parts: int, index: int) -> int:
    """One of `parts` nearly equal shares, which add up to `total`."""
    return total // parts + (index < total % parts)
