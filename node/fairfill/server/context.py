"""What every connection to one copy of the chain shares."""

from dataclasses import dataclass, field

from fairfill.sequencer.role import Role
from fairfill.server.faults import Faults
from fairfill.server.limits import Limits
from fairfill.server.metrics import Metrics
from fairfill.streams.hub import Hub
from fairfill.wire.present_exchange import Rankings


@dataclass(frozen=True, slots=True)
class Settings:
    public: bool = False
    origins: frozenset[str] = frozenset()
    limits: Limits = field(default_factory=Limits)
    # The port that the dialect has, which `info` tells.
    binance_port: int | None = None
    faults: bool = False


class Context:
    def __init__(self, settings: Settings, role: Role, metrics: Metrics | None = None) -> None:
        self.metrics = metrics or Metrics()
        self.settings = settings
        self.limits = settings.limits
        self.role = role
        self.chain = role.chain
        self.hub = Hub(role.chain)
        self.rankings = Rankings()
        self.faults = Faults() if settings.faults else None
