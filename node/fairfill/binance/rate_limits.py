"""An address's allowance, in Binance's words."""

from math import ceil

from fairfill.binance.present import Json
from fairfill.history.candles import MINUTE_MS
from fairfill.server.allowances import BURST_SECONDS, Allowance


def in_force(allowance: Allowance) -> list[Json]:
    if not allowance.ops.limit:
        return []
    rate = {"rateLimitType": "ORDERS", "interval": "SECOND", "intervalNum": BURST_SECONDS}
    return [rate | {"limit": int(allowance.ops.capacity)}]


def used(allowance: Allowance) -> list[Json]:
    """`count` is what the address has spent and not yet earned back."""
    ops = allowance.ops
    return [rate | {"count": ceil(ops.capacity - ops.available())} for rate in in_force(allowance)]


class RequestCounts:
    """Each address's requests in this minute."""

    def __init__(self) -> None:
        self._minute = 0
        self._counts: dict[Allowance, int] = {}

    def add(self, allowance: Allowance, now: int) -> int:
        if (minute := now // MINUTE_MS) != self._minute:
            self._minute = minute
            self._counts.clear()
        count = self._counts[allowance] = self._counts.get(allowance, 0) + 1
        return count
