"""The operations that bring a recording's orders on the node to what the recording has."""

from collections.abc import Callable, Iterable
from fractions import Fraction

from fairfill.engine.book import Level, Market, Order, Price, Side
from fairfill.engine.ledger import Account
from fairfill.engine.numbers import ceil_div, format_amount
from fairfill.engine.operations import Amend, Cancel, Operation, Place, TimeInForce
from fairfill.engine.refusals import UNKNOWN_ORDER, Refusal
from fairfill.engine.smartcoins.coin import Coin
from fairfill.engine.state import State
from fairfill.recorded.books import Taking, Target
from fairfill.recorded.funding import Steps, fund
from fairfill.recorded.messages import ONE, text_of


class Placer:
    """It remembers no order, and reads the node's book when its turn in the block comes."""

    def __init__(
        self,
        state: State,
        market: Market,
        maker: Account,
        taker: Account,
        feed_of: Callable[[Coin], Fraction],
    ) -> None:
        self._state, self._feed_of = state, feed_of
        self.market, self.maker, self.taker = market, maker, taker
        self._unit = ONE // market.base.unit
        # Sizes that could not rest, by key and order, as while the market is `post_only`.
        self.refused: dict[tuple[int, str | None], int] = {}

    def rest(self, targets: Iterable[Target]) -> Steps:
        """All that shrinks goes first, so that no new order meets one that is about to leave."""
        shrinking: list[Operation] = []
        growing: list[tuple[Operation, Target]] = []
        # By whether it is for bids.
        needs = [0, 0]
        for target in targets:
            key, name, size = target
            if self.refused:
                self.refused.pop((key, name), None)
            side, price = self._price(key)
            orders = self._own_orders(side.levels.get(price.key), name)
            more = size // self._unit - sum([order.visible_size for order in orders])
            if more > 0:
                growing.append((self._grow(side, price, name, orders, more), target))
                needs[side.is_buy] += _cost(side, price, more)
            while more < 0:
                order = orders.pop()
                is_kept = order.visible_size + more > 0
                cancel = Cancel(self.maker.name, order_id=order.id)
                shrinking.append(self._resize(order, more) if is_kept else cancel)
                more += order.visible_size
        for side, need in zip((self.market.asks, self.market.bids), needs, strict=True):
            if need > self.maker.free(side.offered):
                yield from self._fund(self.maker, side, need)
        if shrinking or growing:
            results = yield shrinking + [op for op, _ in growing]
            for result, (_, target) in zip(results[len(shrinking) :], growing, strict=True):
                # A stop that fired meanwhile may have taken the order, which then stays gone.
                if type(result) is Refusal and result.reason != UNKNOWN_ORDER.reason:
                    self.refused[target[:2]] = target[2]

    def take(self, taking: Taking, size: int) -> Steps:
        if taking.before:
            yield from self.rest(taking.before)
        side, price = self._price(taking.key)
        if taking.order is not None:
            yield from self._bring_to_front(side, price, taking.order)
        (side, price), units = self._price(-taking.key), size // self._unit
        yield from self._fund(self.taker, side, _cost(side, price, units))
        yield [self._place(self.taker, side, price, units, tif="ioc")]
        if taking.after:
            yield from self.rest(taking.after)

    def _bring_to_front(self, side: Side, price: Price, name: str) -> Steps:
        """The venue ranked it first. But nobody's real order may gain a place by that."""
        queue = _queue(side.levels.get(price.key))
        names = [order.client_id for order in queue]
        ahead = queue[: names.index(name)] if name in names else []
        if ahead and all(order.owner is self.maker for order in queue):
            again = [
                self._place(self.maker, side, price, order.visible_size, order.client_id)
                for order in ahead
            ]
            yield [Cancel(self.maker.name, order_id=order.id) for order in ahead]
            yield again

    def _price(self, key: int) -> tuple[Side, Price]:
        side, text = self.market.bids if key < 0 else self.market.asks, text_of(key)
        return side, side.prices.get(text) or side.parse_price(text)

    def _own_orders(self, level: Level | None, name: str | None) -> list[Order]:
        if name is None:
            return [order for order in _queue(level) if order.owner is self.maker]
        order = self.maker.by_client_id.get(name)
        return [] if order is None else [order]

    def _grow(
        self, side: Side, price: Price, name: str | None, orders: list[Order], more: int
    ) -> Operation:
        """A level stays one order while nobody is behind it, so a trade prints in one piece."""
        if orders and (name is not None or orders[-1].after is None):
            return self._resize(orders[-1], more)
        return self._place(self.maker, side, price, more, name)

    def _resize(self, order: Order, change: int) -> Operation:
        filled = order.received if order.side.is_buy else order.paid
        amount = format_amount(filled + order.visible_size + change, self.market.base.precision)
        return Amend(self.maker.name, order_id=order.id, amount=amount)

    def _place(
        self,
        account: Account,
        side: Side,
        price: Price,
        units: int,
        name: str | None = None,
        tif: TimeInForce | None = None,
    ) -> Operation:
        market = self.market
        amount = format_amount(units, market.base.precision)
        return Place(
            account.name, market.name, side.name, price.text, amount, client_id=name, tif=tif
        )

    def _fund(self, account: Account, side: Side, units: int) -> Steps:
        held = self.maker.balances.get(side.offered.symbol)
        spare = held.locked // 4 if held else 0
        return fund(self._state, account, side.offered, units, spare, self._feed_of)


def _cost(side: Side, price: Price, units: int) -> int:
    """With one unit more for a buy, since an amendment rounds what it locks anew."""
    return ceil_div(units * price.d, price.n) + 1 if side.is_buy else units


def _queue(level: Level | None) -> list[Order]:
    queue, order = [], level.first if level else None
    while order is not None:
        queue.append(order)
        order = order.after
    return queue
