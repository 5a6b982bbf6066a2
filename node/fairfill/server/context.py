"""What every connection to one copy of the chain shares."""

from dataclasses import dataclass, field
from random import Random
from typing import TYPE_CHECKING, Final

from fairfill.sequencer.clock import Clock
from fairfill.sequencer.role import Role
from fairfill.server.faults import Faults
from fairfill.server.limits import Limits
from fairfill.server.metrics import Metrics
from fairfill.streams.hub import Hub
from fairfill.wire.present_exchange import Rankings

if TYPE_CHECKING:
    from fairfill.server.call import Call
    from fairfill.server.requests import Connection
    from fairfill.server.websocket import WebSocket


@dataclass(frozen=True, slots=True)
class Settings:
    public: bool = False
    origins: frozenset[str] = frozenset()
    limits: Limits = field(default_factory=Limits)
    # The dialect's port, which `info` tells, and its methods, which a fault may name.
    binance_port: int | None = None
    binance_methods: tuple[str, ...] = ()
    faults: bool = False
    # The ports take the time only from this and from the loop, and made-up ids only from `random`.
    clock: Clock = field(default_factory=Clock)
    random: Random = field(default_factory=Random)


class Observer:
    """Whoever runs a node may be told of its sockets and requests."""

    def note_socket(self, socket: "WebSocket") -> None: ...

    def note_pong(self, socket: "WebSocket", data: bytes) -> None: ...

    def note_answer(self, call: "Call", result: object) -> None: ...


class Context:
    def __init__(self, settings: Settings, role: Role, metrics: Metrics | None = None) -> None:
        self.metrics: Final = metrics or Metrics()
        self.settings: Final = settings
        self.limits: Final = settings.limits
        self.clock: Final = settings.clock
        self.role: Final = role
        self.chain: Final = role.chain
        self.hub: Final = Hub(role.chain)
        self.rankings: Final = Rankings()
        # Of both ports, oldest first.
        self.connections: Final[dict[Connection, None]] = {}
        self.faults: Final = Faults(self.connections) if settings.faults else None
        self.observers: Final[list[Observer]] = []
