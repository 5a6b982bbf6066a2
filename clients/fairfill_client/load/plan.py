"""What a load test will do."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Final, NamedTuple

from fairfill_client.connection import Json
from fairfill_client.errors import ClientError
from fairfill_client.load.schedule import Stage
from fairfill_client.traders.following import Following

# Unless told otherwise, a worker packs operations so that it sends no more requests than this.
SUBMITS_PER_SECOND: Final = 2_000
TRADERS_PER_CONNECTION: Final = 100
CONNECTIONS_MIN: Final = 4


class LoadError(ClientError):
    """The test cannot start, or cannot go on."""


class StreamChoice(NamedTuple):
    """Of every subscriber. With no `name` it is for each market, or on `margin` each smartcoin."""

    channel: str
    name: str | None = None
    depth: int | None = None
    interval: str | None = None


USUAL_SUBSCRIPTIONS: Final = (StreamChoice("book"), StreamChoice("trades"))


@dataclass(frozen=True)
class Plan:
    # One node's, or with commas those of several nodes of one cluster.
    url: str
    traders: int
    # With `stages`, the rate that the first starts from.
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
    stages: tuple[Stage, ...] = ()
    warm_up_seconds: float = 0
    subscriptions: tuple[StreamChoice, ...] = USUAL_SUBSCRIPTIONS
    following: Following | None = field(default=None, repr=False)

    @property
    def urls(self) -> list[str]:
        return self.url.split(",")

    def urls_for(self, worker: int, count: int) -> list[str]:
        """For a worker's share of `count` connections. Together they go round the nodes."""
        return [self.urls[at % len(self.urls)] for at in range(worker, count, self.workers)]

    def streams(self, info: Json) -> list[Json]:
        """The params with which a subscriber subscribes, besides to `blocks`."""
        markets = [f"{market['base']}/{market['quote']}" for market in info["markets"]]
        coins = [asset["symbol"] for asset in info["assets"] if asset.get("backing")]
        streams: dict[tuple[str, str], Json] = {}
        for channel, name, depth, interval in self.subscriptions:
            subject, known = ("asset", coins) if channel == "margin" else ("market", markets)
            if name is not None and name not in known:
                raise LoadError(f"--subscribe: the node has no {subject} {name} for `{channel}`")
            for each in known if name is None else [name]:
                if (channel, each) in streams:
                    raise LoadError(f"--subscribe names `{channel}` twice for {each}")
                params = {"channel": channel, subject: each, "depth": depth, "interval": interval}
                streams[channel, each] = {key: value for key, value in params.items() if value}
        return list(streams.values())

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
        self.streams(info)
        coins = {a["symbol"]: a.get("backing") for a in info["assets"] if not a.get("prediction")}
        for name in self.following.recordings if self.following and not self.keys else ():
            base, _, quote = name.partition("/")
            if coins.get(base) == quote or coins.get(quote) == base:
                raise LoadError(f"{name} goes by its feed, so to follow a file it needs --keys")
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


def usual_connections(traders: int, workers: int, urls: int) -> int:
    """As many to each node."""
    least = max(CONNECTIONS_MIN, workers, -(-traders // TRADERS_PER_CONNECTION))
    return min(traders, -(-least // urls) * urls)


def share(total: int, parts: int, index: int) -> int:
    """One of `parts` nearly equal shares, which add up to `total`."""
    return total // parts + (index < total % parts)
