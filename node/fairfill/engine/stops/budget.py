"""What one block may still spend on fired orders, and whose orders it went on."""

from typing import Final

FIRED_PER_BLOCK_MAX: Final = 10_000


class FiringBudget:
    def __init__(self, orders: int) -> None:
        self.orders_left = orders
        # The visits that fired `fok`s made and undid: in all, and by account, which pays for them.
        self.wasted = 0
        self.wasted_by: Final[dict[str, int]] = {}
        # By account, how many of its `fok`s were put off.
        self.put_off: Final[dict[str, int]] = {}
