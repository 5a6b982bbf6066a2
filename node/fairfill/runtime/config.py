"""All that decides how a node runs. Each field is a flag of `fairfill serve`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from fairfill.chain.keys_file import KEYS_NAME
from fairfill.engine.genesis import Genesis
from fairfill.errors import FairfillError
from fairfill.sequencer.housekeeping import Retention
from fairfill.sequencer.ordering import Ordering
from fairfill.sequencer.role import Sealing
from fairfill.server.admission import is_loopback
from fairfill.server.limits import Limits
from fairfill.server.proxies import Network


@dataclass(frozen=True, slots=True, kw_only=True)
class NodeConfig:
    # A path is a data directory, and a string the URL of a cluster's PostgreSQL database.
    location: Path | str
    # With none, a new chain gets the demo's.
    genesis: Genesis | None = None
    operator: str | None = None
    host: str = "127.0.0.1"
    port: int = 8765
    binance_port: int | None = None
    block_ms: int = 100
    manual_blocks: bool = False
    ordering: Ordering = "arrival"
    faults: bool = False
    public: bool = False
    origins: frozenset[str] = frozenset()
    trusted_proxies: tuple[Network, ...] = ()
    tls_cert: Path | None = None
    tls_key: Path | None = None
    retention: Retention = field(default_factory=Retention)
    # By name, those that differ from their defaults.
    limit_overrides: Mapping[str, int] = field(default_factory=dict)
    gateway: bool = False
    advertise: tuple[str, int] | None = None
    lease_ms: int = 3_000

    def __post_init__(self) -> None:
        is_cluster = isinstance(self.location, str)
        if (self.tls_cert is None) != (self.tls_key is None):
            raise FairfillError("--tls-cert and --tls-key go together")
        if self.location == "":
            raise FairfillError("--database is empty; give a postgresql:// URL")
        if self.gateway and not is_cluster:
            raise FairfillError("--gateway needs --database")
        if self.advertise and (self.gateway or not is_cluster):
            raise FairfillError(
                "--advertise is for a node that may lead: --database without --gateway"
            )
        if self.gateway and self.operator:
            raise FairfillError("a gateway never leads, so give --operator to a node that may")
        if self.gateway and self.genesis:
            raise FairfillError(
                "a gateway takes its genesis from the database; leave out --genesis and --preset"
            )

    @property
    def is_public(self) -> bool:
        return self.public or bool(self.trusted_proxies) or not is_loopback(self.host)

    @property
    def limits(self) -> Limits:
        return Limits.chosen(self.is_public, dict(self.limit_overrides))

    @property
    def sealing(self) -> Sealing:
        return Sealing(self.block_ms, self.manual_blocks, self.limits.for_queue(), self.ordering)

    @property
    def keys_path(self) -> Path:
        return (self.location if isinstance(self.location, Path) else Path()) / KEYS_NAME
