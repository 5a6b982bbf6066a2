"""What a stop order waits for, and how far it has come."""

from __future__ import annotations

from typing import TYPE_CHECKING, Final, Literal

from fairfill.engine.numbers import Ratio, parse_price, parse_ratio
from fairfill.engine.refusals import Malformed

if TYPE_CHECKING:
    from fairfill.engine.book import Order
    from fairfill.engine.stops.watch import Trail

Phase = Literal[0, 1, 2, 3]
NOT_WAITING: Final = 0  # on the book, matching, or closed
PRICE_UNMET: Final = 1
TRAILING: Final = 2
FIRED: Final = 3  # in the queue


class Trigger:
    """A price, a trail, both, or for the resting leg of a pair neither."""

    __slots__ = ("is_loss", "price", "trail")

    def __init__(self, price: Ratio | None, is_loss: bool, trail: Ratio | None) -> None:
        self.price: Final = price
        self.is_loss: Final = is_loss
        self.trail: Final = trail

    def repeats_price_of(self, other: Trigger) -> bool:
        return self.price is not None and self.texts()[:2] == other.texts()[:2]

    def needs_rise(self, is_buy: bool) -> bool:
        """Whether trades at or above `price` meet it, and not those at or below."""
        return self.is_loss == is_buy

    def firing_price(self, is_buy: bool, extreme: Ratio | None) -> Ratio | None:
        """`extreme` is the highest price that a sell has tracked, or the lowest for a buy."""
        trail = self.trail
        if trail is None:
            return self.price
        factor = Ratio(trail.d + trail.n if is_buy else trail.d - trail.n, trail.d)
        return None if extreme is None else extreme.times(factor)

    def texts(self) -> tuple[str | None, str | None, str | None]:
        """`stop_loss`, `take_profit` and `trail`."""
        price = None if self.price is None else self.price.text()
        trail = None if self.trail is None else self.trail.text()
        return (price, None, trail) if self.is_loss else (None, price, trail)


NO_TRIGGER: Final = Trigger(None, False, None)


def read_trigger(stop_loss: str | None, take_profit: str | None, trail: str | None) -> Trigger:
    if stop_loss is not None and take_profit is not None:
        raise Malformed("invalid_stop", "give `stop_loss` or `take_profit`; for both use place_oco")
    share = None if trail is None else parse_ratio(trail, "trail", "invalid_stop")
    if share is not None and not 0 < share.n < share.d:
        raise Malformed("invalid_stop", "trail is a share between 0 and 1, such as 0.05 for 5%")
    if stop_loss is not None:
        return Trigger(parse_price(stop_loss, "stop_loss"), True, share)
    if take_profit is not None:
        return Trigger(parse_price(take_profit, "take_profit"), False, share)
    return NO_TRIGGER if share is None else Trigger(None, False, share)


class Stop:
    """Kept in the terms of a stop order or a leg, so that other orders pay nothing for it."""

    __slots__ = ("fired_by", "group", "oco", "partner", "phase", "serial", "shared", "trigger")

    def __init__(self, trigger: Trigger, oco: int | None) -> None:
        self.trigger = trigger
        self.phase: Phase = NOT_WAITING
        # While it is `TRAILING`.
        self.group: Trail | None = None
        # Once it has fired: the trade's id, and its place in the queue.
        self.fired_by: int | None = None
        self.serial = 0
        # The other leg's id. While both are open: that order, and the funds that serve both.
        self.oco: Final = oco
        self.partner: Order | None = None
        self.shared = 0


def stop_of(order: Order) -> Stop:
    stop = order.terms.stop
    assert stop is not None
    return stop
