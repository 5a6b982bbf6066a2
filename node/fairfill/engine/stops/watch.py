"""One market's waiting orders, sorted so that a trade finds those that it fires and no others."""

from typing import Final

from fairfill.engine.book import Order
from fairfill.engine.numbers import Ratio
from fairfill.engine.ranked import ID_BITS, Ranked
from fairfill.engine.stops.stop import PRICE_UNMET, TRAILING, stop_of

BELOW_ANY_RANK: Final = -(2**1024)


def _rank(value: Ratio | None, ascending: bool) -> int:
    """Sorts exactly while denominators are below 2^192, as a trade's price times a trail's is."""
    if value is None:
        return BELOW_ANY_RANK
    rank = (value.n << 384) // value.d
    return rank if ascending else -rank


def _key(value: Ratio | None, ascending: bool, order: Order) -> int:
    return _rank(value, ascending) << ID_BITS | order.id


class Trail:
    """The orders of one side that have tracked the same extreme, shortest trail first.

    A new extreme moves the group, not its orders. `key` is where its first stands in `tightest`.
    """

    def __init__(self, extreme: Ratio | None) -> None:
        self.extreme = extreme
        self.orders: Final[Ranked[Order]] = Ranked()
        self.key: int | None = None

    def add(self, order: Order) -> None:
        stop = stop_of(order)
        stop.group = self
        self.orders.add(_key(stop.trigger.trail, True, order), order)


class Trails:
    """The trailing orders of one side. Buys fire on a rise, and sells on a fall."""

    def __init__(self, is_buy: bool) -> None:
        self.is_buy: Final = is_buy
        # By extreme, the first to be overtaken first.
        self.groups: Final[Ranked[Trail]] = Ranked()
        # By the price at which a group's first order fires, the nearest first.
        self.tightest: Final[Ranked[Trail]] = Ranked()

    def add(self, order: Order, extreme: Ratio | None) -> None:
        rank = _rank(extreme, not self.is_buy)
        group = self.groups.items.get(rank)
        if group is None:
            group = Trail(extreme)
            self.groups.add(rank, group)
        group.add(order)
        self._sort(group)

    def remove(self, order: Order) -> None:
        stop = stop_of(order)
        group, stop.group = stop.group, None
        assert group is not None
        group.orders.remove(_key(stop.trigger.trail, True, order))
        if group.orders.items:
            self._sort(group)
        else:
            self._forget(group)

    def _sort(self, group: Trail) -> None:
        self._unsort(group)
        first = group.orders.first()
        price = stop_of(first).trigger.firing_price(self.is_buy, group.extreme)
        if price is not None:
            group.key = key = _key(price, self.is_buy, first)
            self.tightest.add(key, group)

    def _unsort(self, group: Trail) -> None:
        if group.key is not None:
            self.tightest.remove(group.key)
            group.key = None

    def _forget(self, group: Trail) -> None:
        self._unsort(group)
        self.groups.remove(_rank(group.extreme, not self.is_buy))

    def follow(self, price: Ratio, rank: int) -> None:
        """Merges the groups that a trade overtakes. An order moves only into a larger group."""
        overtaken = self.groups.below(rank + 1)
        if not overtaken or self.groups.keys[0] == rank:
            return
        largest = max(overtaken, key=_size)
        for group in overtaken:
            self._forget(group)
            if group is not largest:
                for order in group.orders.items.values():
                    largest.add(order)
        largest.extreme = price
        self.groups.add(rank, largest)
        self._sort(largest)


def _size(group: Trail) -> int:
    return len(group.orders.items)


class Watch:
    def __init__(self) -> None:
        self.count = 0
        # Those whose price is not yet met, the nearest first.
        self.above: Final[Ranked[Order]] = Ranked()
        self.below: Final[Ranked[Order]] = Ranked()
        self.buys: Final = Trails(True)
        self.sells: Final = Trails(False)

    def add(self, order: Order, extreme: Ratio | None) -> None:
        stop, is_buy = stop_of(order), order.side.is_buy
        self.count += 1
        if stop.phase == PRICE_UNMET:
            rise = stop.trigger.needs_rise(is_buy)
            (self.above if rise else self.below).add(_key(stop.trigger.price, rise, order), order)
        else:
            (self.buys if is_buy else self.sells).add(order, extreme)

    def remove(self, order: Order) -> None:
        stop, is_buy = stop_of(order), order.side.is_buy
        self.count -= 1
        if stop.phase == PRICE_UNMET:
            rise = stop.trigger.needs_rise(is_buy)
            (self.above if rise else self.below).remove(_key(stop.trigger.price, rise, order))
        else:
            (self.buys if is_buy else self.sells).remove(order)

    def see_trade(self, price: Ratio, time: int) -> list[Order]:
        """Removes the orders that it fires, and returns them by id."""
        rank, fired = _rank(price, True), dict[int, Order]()
        up, down = (rank + 1) << ID_BITS, (1 - rank) << ID_BITS
        for order in self.above.below(up) + self.below.below(down):
            self.remove(order)
            stop = stop_of(order)
            if stop.trigger.trail is None:
                fired[order.id] = order
            else:
                stop.phase = TRAILING
                order.terms.add_details(tracks_since=time)
                self.add(order, price)
        self.buys.follow(price, -rank)
        self.sells.follow(price, rank)
        for trails, reach in ((self.buys, up), (self.sells, down)):
            while trails.tightest.items and trails.tightest.keys[0] < reach:
                order = trails.tightest.first().orders.first()
                self.remove(order)
                fired[order.id] = order
        return [fired[order_id] for order_id in sorted(fired)]

    def orders(self) -> list[Order]:
        found = [*self.above.items.values(), *self.below.items.values()]
        for group in [*self.buys.groups.items.values(), *self.sells.groups.items.values()]:
            found.extend(group.orders.items.values())
        return found


def extreme_of(order: Order) -> Ratio | None:
    group = stop_of(order).group
    return None if group is None else group.extreme
