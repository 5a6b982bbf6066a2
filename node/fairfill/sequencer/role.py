"""What a node is to its chain: the one that seals its blocks, or a member of a cluster."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

from fairfill.chain.chain import Chain
from fairfill.engine.rules import OPEN_ORDERS_MAX
from fairfill.sequencer.host import Host
from fairfill.sequencer.ordering import Ordering
from fairfill.sequencer.requests import Request
from fairfill.tasks import TaskGroup

RoleName = Literal["leader", "standby", "gateway"]
# Told the seconds that each block sealed here took to run, and then to store and publish.
OnSealed = Callable[[float, float], None]


@dataclass(frozen=True, slots=True)
class QueueLimits:
    block_ops_max: int = 20_000
    queued_ops_max: int = 100_000
    open_orders_max: int = OPEN_ORDERS_MAX
    idempotency_keys_max: int = 10_000_000


class Sealing(NamedTuple):
    """How a leader makes blocks. A cluster's nodes read it from the database."""

    block_ms: int = 100
    manual: bool = False
    limits: QueueLimits = QueueLimits()
    ordering: Ordering = "arrival"


class MustReload(Exception):
    """The copy holds a block that the chain does not, or lacks some that are pruned."""


class Role(ABC):
    """It lasts as long as one copy of the chain. Whatever ends it early is `tasks.failure`."""

    def __init__(self, chain: Chain, name: RoleName, sealing: Sealing, host: Host) -> None:
        self.host = host
        self.chain = chain
        self.name = name
        # The leader's, whatever this node's own flags say.
        self.sealing = sealing
        self.tasks = TaskGroup()

    @abstractmethod
    def send(self, request: Request) -> None:
        """Requests are sequenced in the order of the calls."""

    @abstractmethod
    def queued(self) -> int:
        """The weight of all that waits for a block."""

    @abstractmethod
    def is_full(self) -> bool:
        """While it is, the node stops reading from those who submit."""

    @abstractmethod
    async def start(self) -> None:
        """Returns once the node may serve."""

    @abstractmethod
    async def stop(self) -> None:
        """Finishes the block in hand, and answers or refuses every request."""

    @abstractmethod
    async def close(self) -> None:
        """Comes last, after the connections have closed."""

    def trouble(self) -> str | None:
        """A word for why `/health` should fail, if it should."""
        return None

    def lag_seconds(self) -> float:
        """How long ago it last knew that it had every stored block."""
        return 0.0

    def catch_up(self, then: Callable[[], object]) -> bool:
        """Returns True if blocks may be on their way here, and calls back once they have come."""
        return False
