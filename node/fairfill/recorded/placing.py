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
from fairfill.recorded.messages import ONE, Memo, text_of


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
        self._sides = market.asks, market.bids
        # By key.
        self._price = Memo(self._parse_price).__getitem__
        # Sizes that could not rest, by key and order, as while the market is `post_only`.
        self.refused: dict[tuple[int, str | None], int] = {}

    def rest(self, targets: Iterable[Target]) -> Steps:
        """All that shrinks goes first, so that no new order meets one that is about to leave."""
        shrinking: list[Operation] = []
        growing: list[Operation] = []
        grown: list[Target] = []
        # By whether it is for bids.
        needs = [0, 0]
        maker, sides, refused = self.maker, self._sides, self.refused
        for target in targets:
            key, name, size = target
            if refused:
                refused.pop((key, name), None)
            side, price, more = sides[key < 0], self._price(key), size // self._unit
            orders = self._own_orders(side, price, name)
            for order in orders:
                more -= order.visible_size
            if more > 0:
                # A level stays one order while nobody is behind it, so a trade prints in one piece.
                if orders and (name is not None or orders[-1].after is None):
                    growing.append(self._resize(orders[-1], more))
                else:
                    growing.append(self._place(maker, side, price, more, name))
                grown.append(target)
                needs[key < 0] += _cost(price, more) if key < 0 else more
            while more < 0:
                order = orders.pop()
                if (left := order.visible_size + more) > 0:
                    shrinking.append(self._resize(order, more))
                else:
                    shrinking.append(Cancel(maker.name, None, order.id))
                more = left
        for side, need in zip(sides, needs, strict=True):
            if need and need > maker.free(side.offered):
                yield from self._fund(maker, side, need)
        if shrinking or growing:
            results = yield shrinking + growing
            for result, target in zip(results[len(shrinking) :], grown, strict=True):
                # A stop that fired meanwhile may have taken the order, which then stays gone.
                if type(result) is Refusal and result.reason != UNKNOWN_ORDER.reason:
                    refused[target[:2]] = target[2]

    def take(self, taking: Taking, size: int) -> Steps:
        if taking.before:
            yield from self.rest(taking.before)
        if taking.order is not None:
            yield from self._bring_to_front(taking.key, taking.order)
        is_buy, units = taking.key > 0, size // self._unit
        side, price = self._sides[is_buy], self._price(-taking.key)
        if (need := _cost(price, units) if is_buy else units) > self.taker.free(side.offered):
            yield from self._fund(self.taker, side, need)
        yield [self._place(self.taker, side, price, units, tif="ioc")]
        if taking.after:
            yield from self.rest(taking.after)

    def _bring_to_front(self, key: int, name: str) -> Steps:
        """The venue ranked it first. But nobody's real order may gain a place by that."""
        side, price = self._sides[key < 0], self._price(key)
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

    def _parse_price(self, key: int) -> Price:
        side, text = self._sides[key < 0], text_of(key)
        return side.prices.get(text) or side.parse_price(text)

    def _own_orders(self, side: Side, price: Price, name: str | None) -> list[Order]:
        if name is None:
            level = price.level or side.levels.get(price.key)
            return _queue(level, self.maker) if level else []
        order = self.maker.by_client_id.get(name)
        return [] if order is None else [order]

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
        return Place(account.name, market.name, side.name, price.text, amount, None, name, tif)

    def _fund(self, account: Account, side: Side, units: int) -> Steps:
        held = self.maker.balances.get(side.offered.symbol)
        spare = held.locked // 4 if held else 0
        return fund(self._state, account, side.offered, units, spare, self._feed_of)


def _cost(price: Price, units: int) -> int:
    """Of a buy. It has one unit more, since an amendment rounds what it locks anew."""
    return ceil_div(units * price.d, price.n) + 1


def _queue(level: Level | None, owner: Account | None = None) -> list[Order]:
    queue, order = [], level.first if level else None
    while order is not None:
        if owner is None or order.owner is owner:
            queue.append(order)
        order = order.after
    return queue
