"""What one address may use of a public node."""

import asyncio
from collections import Counter, deque
from collections.abc import Callable, Sequence
from ipaddress import IPv6Address, IPv6Network, ip_address
from typing import Final

from fairfill.chain.chain import Chain
from fairfill.server.limits import Limits
from fairfill.server.resting import RestingOrders
from fairfill.streams.hub import SCANS_AT_ONCE
from fairfill.wire.errors import RpcError, over_limit

# A burst may spend this many seconds' worth of a rate that is given per second.
BURST_SECONDS: Final = 5
ADDRESSES_MAX: Final = 100_000
# However much an address has saved up, it has half the node's time at most, this much at once.
STRETCH_MS: Final = 20
STRETCH_MS_PER_SECOND: Final = 500
REST_SECONDS_MIN: Final = 0.002
MS_PER_BYTE_SENT: Final = 2e-6
# What it takes to make, store and stream an event.
MS_PER_EVENT: Final = 5e-3


class Bucket:
    """A token bucket that can go into debt, for costs that are known only afterwards."""

    __slots__ = ("capacity", "limit", "name", "per_second", "tokens", "updated")

    def __init__(self, name: str, limit: int | None, per_second: float, capacity: float) -> None:
        self.name = name
        self.limit = limit or 0
        self.per_second = per_second
        self.tokens = self.capacity = capacity
        self.updated = 0.0

    @classmethod
    def of(cls, limits: Limits, name: str, period_seconds: int) -> "Bucket":
        limit = getattr(limits, name) or 0
        burst = BURST_SECONDS if period_seconds == 1 else 1
        return cls(name, limit, limit / period_seconds, limit * burst)

    def available(self) -> float:
        now = asyncio.get_running_loop().time()
        if self.tokens < self.capacity:
            self.tokens = min(self.capacity, self.tokens + (now - self.updated) * self.per_second)
        self.updated = now
        return self.tokens

    def check(self, cost: float = 1) -> None:
        """A cost above the whole capacity passes on a full bucket, and leaves a debt."""
        if self.limit and (short := min(cost, self.capacity) - self.available()) > 0:
            what = f"too fast from this address; try again in {short / self.per_second:.1f} s"
            error = over_limit("rate_limited", self.name, self.limit, what)
            error.wait_seconds = short / self.per_second
            raise error

    def charge(self, cost: float = 1) -> None:
        if self.limit:
            self.tokens = self.available() - cost

    def take(self, cost: float = 1) -> None:
        self.check(cost)
        self.charge(cost)

    def seconds_in_debt(self) -> float:
        return max(0.0, -self.available()) / self.per_second if self.limit else 0.0


class Work(Bucket):
    """The node's time, in milliseconds. The connections of one address queue for it."""

    __slots__ = ("_stretch", "_timer", "_waiting")

    def __init__(self, limits: Limits) -> None:
        name, limit = "work_ms_per_second", limits.work_ms_per_second or 0
        super().__init__(name, limit, limit, limit * BURST_SECONDS)
        self._stretch = Bucket(name, limit, max(STRETCH_MS_PER_SECOND, limit), STRETCH_MS)
        self._waiting: deque[Callable[[], object]] = deque()
        self._timer: asyncio.TimerHandle | None = None

    def charge(self, cost: float = 1) -> None:
        super().charge(cost)
        self._stretch.charge(cost)

    def rest_seconds(self) -> float:
        """Past twice its allowance an address is not even read: a refusal costs time too."""
        overdrawn = self.seconds_in_debt() - BURST_SECONDS
        return max(overdrawn, self._stretch.seconds_in_debt())

    def after_rest(self, callback: Callable[[], object]) -> None:
        self._waiting.append(callback)
        if self._timer is None:
            self._wake_later()

    async def rest(self) -> None:
        if self.rest_seconds():
            self.after_rest((rested := asyncio.Event()).set)
            await rested.wait()

    def _wake_later(self) -> None:
        seconds = max(REST_SECONDS_MIN, self.rest_seconds())
        self._timer = asyncio.get_running_loop().call_later(seconds, self._wake)

    def _wake(self) -> None:
        try:
            while self._waiting and not self.rest_seconds():
                self._waiting.popleft()()
        finally:
            self._timer = None
            if self._waiting:
                self._wake_later()


class Allowance:
    """Shared by every connection from one address."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.ops = Bucket.of(limits, "ops_per_second", 1)
        self.visits = Bucket.of(limits, "visits_per_second", 1)
        self.work_ms = Work(limits)
        self.scans = asyncio.Semaphore(SCANS_AT_ONCE) if self.work_ms.limit else None
        self.new_connections = Bucket.of(limits, "connections_per_minute", 60)
        self.registrations = Bucket.of(limits, "registrations_per_day", 86_400)
        self.failed_logins = Bucket.of(limits, "failed_logins_per_minute", 60)
        self.resting = RestingOrders(limits.address_orders_max)
        self.connections = 0
        self.subscriptions = 0
        # Subscriptions by their `depth`. Every block is worked through once for each depth.
        self.depths: Counter[int] = Counter()
        self.unsent_bytes = 0

    def check_room(self, name: str, used: int, what: str) -> None:
        most = getattr(self.limits, name)
        if most is not None and used >= most:
            raise over_limit(f"too_many_{what}", name, most, f"too many {what}")

    def take_connection(self) -> None:
        self.check_room("address_connections_max", self.connections, "connections")
        self.new_connections.take()

    def check_subscriptions(self, held: int, depths: Sequence[int | None]) -> None:
        """For a connection that has `held`, and asks for one more at each of these depths."""
        if not depths:
            return
        if held + len(depths) > (most := self.limits.subscriptions_max):
            what = "too many subscriptions on this connection"
            raise over_limit("too_many_subscriptions", "subscriptions_max", most, what)
        used = self.subscriptions + len(depths) - 1
        self.check_room("address_subscriptions_max", used, "subscriptions")
        depths_max = self.limits.address_depths_max
        if depths_max is not None and len({*self.depths, *filter(None, depths)}) > depths_max:
            what = "this address follows books at too many different depths"
            raise over_limit("too_many_subscriptions", "address_depths_max", depths_max, what)

    def charge_sent(self, size_bytes: int) -> None:
        self.work_ms.charge(size_bytes * MS_PER_BYTE_SENT)

    def charge_events(self, count: int) -> None:
        self.work_ms.charge(count * MS_PER_EVENT)

    def count_subscription(self, depth: int | None, change: int) -> None:
        self.subscriptions += change
        if depth:
            self.depths[depth] += change
            if not self.depths[depth]:
                del self.depths[depth]

    async def pace(self, seconds: float) -> None:
        """Charges for a step of a long read, and lets everyone else have a turn."""
        self.work_ms.charge(seconds * 1000)
        await asyncio.sleep(max(self.work_ms.seconds_in_debt(), self.work_ms.rest_seconds()))

    def is_idle(self, chain: Chain) -> bool:
        buckets = self.ops, self.visits, self.work_ms, self.new_connections, self.registrations
        full = all(
            bucket.available() >= bucket.capacity for bucket in (*buckets, self.failed_logins)
        )
        # A few orders are forgiven, or their addresses would be remembered for ever.
        few = self.resting.limit // 100
        return full and not self.connections and self.resting.recount(chain) <= few


class Allowances:
    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        # For a trusted proxy's sockets, until a request says whose they are.
        self.of_proxies = Allowance(limits.without_rates())
        self._by_address: dict[str, Allowance] = {}

    def of(self, host: str) -> Allowance:
        address = address_key(host)
        if address not in self._by_address:
            if len(self._by_address) >= ADDRESSES_MAX:
                raise RpcError("too_many_connections", "too many addresses are connecting")
            self._by_address[address] = Allowance(self.limits)
        return self._by_address[address]

    def subscriptions(self) -> int:
        return sum(each.subscriptions for each in self._by_address.values())

    def charge_fired_orders(self, chain: Chain) -> None:
        """What fired `fok`s wasted in the newest block is paid by those who placed them."""
        if wasted := chain.state.firing.wasted_by:
            for allowance in self._by_address.values():
                allowance.visits.charge(allowance.resting.sum_over_accounts(wasted))

    def forget_idle(self, chain: Chain) -> None:
        known = self._by_address.items()
        self._by_address = {address: kept for address, kept in known if not kept.is_idle(chain)}


def address_key(host: str) -> str:
    """One IPv6 customer holds a whole /64."""
    if ":" not in host:
        return host
    address = ip_address(host.partition("%")[0])
    assert isinstance(address, IPv6Address)
    return str(address.ipv4_mapped or IPv6Network((address, 64), strict=False))
