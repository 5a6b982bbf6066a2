"""What every connection of a node shares."""

import secrets
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from pathlib import Path

from fairfill.chain.chain import Chain, Head
from fairfill.sequencer.role import Intake
from fairfill.server.allowances import Allowances
from fairfill.server.limits import Limits
from fairfill.streams.hub import Hub


@dataclass(frozen=True, slots=True)
class Shaker:
    """The demo's hand on the market. On a public node only `operator` may use it."""

    operator: str
    shake: Callable[[str], None]


@dataclass(frozen=True, slots=True)
class Settings:
    host: str = "127.0.0.1"
    port: int = 8765
    block_ms: int = 100
    manual_blocks: bool = False
    public: bool = False
    origins: frozenset[str] = frozenset()
    limits: Limits = field(default_factory=Limits)
    tls_cert: Path | None = None
    tls_key: Path | None = None
    binance_port: int | None = None
    page_directory: Path | None = None


class Context:
    def __init__(self, settings: Settings, chain: Chain, intake: Intake) -> None:
        self.settings = settings
        self.limits = settings.limits
        self.chain = chain
        self.intake = intake
        self.hub = Hub(chain)
        self.allowances = Allowances(settings.limits)
        # Seals one block at the given time. Only with manual blocks.
        self.advance: Callable[[int | None], Awaitable[Head]] | None = None
        # Told of each submit with a deadline, where blocks are too far apart to enforce it.
        self.watch_deadlines: Callable[[], None] | None = None
        # Why `/health` should fail, if it should.
        self.trouble: Callable[[], str | None] = lambda: None
        # On a follower: returns True, and calls back once it has every block stored by now.
        self.catch_up: Callable[[Callable[[], object]], bool] = lambda then: False
        self.shaker: Shaker | None = None
        self.binance_port: int | None = None
        # A connection to `/ws?pass=` with this is the node's own, and meets no rate limit.
        self.secret = secrets.token_hex(16)
