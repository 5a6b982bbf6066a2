"""The market maker."""

import math
from collections.abc import Callable

from fairfill_client.traders.trader import BAND_USED, Op, Trader
from fairfill_client.traders.venue import Asset
from fairfill_client.traders.view import NO_LOAN, OpenOrder, View

# The share of its wealth that a maker is ready to trade on each side.
INVENTORY_SHARE = 0.2
# Each rung of the ladder is this much further out, and this much larger, than the one before.
RUNG_DISTANCE = 1.6
RUNG_SIZE = 1.3
# A rung is moved once it is this share of its distance from where it should be.
SLACK = 0.45
SPREAD_MIN = 0.00003
# Of what it is ready to trade on a side: the share in its ladder, and in one order far behind that.
# That one is there for whoever must trade at any price, when a crash has emptied the ladder.
LADDER_SHARE = 0.6
LAST_RESORT_SHARE = 0.25
LAST_RESORT_DISTANCE = 0.25


# Its client id, its distance from the centre and its size.
_Rung = tuple[str, float, float]


class Maker(Trader):
    """Quotes a ladder on both sides, skewed against its inventory, and wider when prices jump.

    It knows the true price only roughly, as a real maker knows the price on other venues.
    """

    informed = True
    pace = 1.5
    capital = 5.0
    latency = 20.0
    # From its fair price to its best quote, as a share of the price.
    spread: float = 0.0006
    rungs: int = 8

    def setup(self) -> None:
        self._character = self.random.uniform(0.85, 1.3)
        self._error = 0.0
        self._fair = 0.0
        self._budget = 0.0
        self._budget_at = 0
        self._ladder_budget = 0.0

    def act(self, view: View) -> list[Op]:
        market = self.market
        if market.halted or any(
            coin.prediction and view.coins[coin.symbol].settled for coin in market.smartcoins
        ):
            return [self.op("cancel_all")] if self.account.orders else []
        true_price = self.true_price()
        is_waiting_for_funds = not self._budget and self.treasury is not None
        if view.time >= self._budget_at or (is_waiting_for_funds and not market.smartcoins):
            self._budget_at = view.time + 5000
            self._budget = self._size_inventory(view, true_price)
        wanted = {market.base: self._budget, market.quote: self._budget * true_price}
        ops = self._stock(view, wanted) if market.smartcoins else []
        # Borrowing moves the balances that new rungs are sized by, so those wait a turn.
        if ops and self.account.orders:
            return ops + self._quote(view, true_price, may_add=False)
        return ops or self._quote(view, true_price, may_add=True)

    def _borrow_means(self, view: View) -> list[Op]:
        """It borrows its own inventory."""
        return []

    def _size_inventory(self, view: View, price: float) -> float:
        """In base."""
        sides = [self._means(view, self.market.base), self._means(view, self.market.quote) / price]
        return INVENTORY_SHARE * min((side for side in sides if side > 0), default=0.0)

    def _means(self, view: View, asset: Asset) -> float:
        source = view.venue.roots(asset)[-1]
        if not source.stake:
            return self.account.held(asset.symbol)
        stakes = self.wealth(view, source) / source.stake
        return view.stake(asset) * min(self.capital, max(stakes, 0.2))

    def _excess(self, view: View, price: float) -> float:
        """How much more base it holds than it would like, from -1 to 1."""
        account, market = self.account, self.market
        if not self._budget:
            return 0.0
        for coin in market.smartcoins:
            net = account.held(coin.symbol) - account.positions.get(coin.symbol, NO_LOAN).debt
            excess = net if coin is market.base else -net / price
            return math.tanh(excess / self._budget)
        base, quote = account.held(market.base.symbol), account.held(market.quote.symbol) / price
        return math.tanh((base - quote) / (2 * self._budget))

    def react(self, view: View) -> list[Op]:
        """It starts a new ladder, which is right whatever of its orders are still on their way."""
        if not self._budget or not self.account.orders:
            return []
        self._ladder_budget = 0.0
        return self._quote(view, self.true_price(), may_add=True)

    def on_status(self, view: View) -> list[Op]:
        """At an opening it takes the stale orders that have kept its quotes from the price.

        Its order is a resting one, so that any stop which those trades fire gets a fair price.
        """
        top, price = view.books[self.market.name], self.true_price()
        if not self.market.is_open or not self._budget or self.market.coin:
            return []
        low, high = price / (1 + self.spread), price * (1 + self.spread)
        if top.ask and top.ask < low:
            sweep = self.buy(low, self._budget)
        elif top.bid and top.bid > high:
            sweep = self.sell(high, self._budget)
        else:
            return []
        self._ladder_budget = 0.0
        return [*sweep, self.op("cancel_all"), *self._quote(view, price, True, has_swept=True)]

    def _quote(
        self, view: View, true_price: float, may_add: bool, has_swept: bool = False
    ) -> list[Op]:
        market = self.market
        usual, growth = self.spread, RUNG_DISTANCE
        if market.tick_size and usual == Maker.spread:
            # A fine tick is the sign of a tight market. The ladder still reaches as far.
            usual = min(usual, max(SPREAD_MIN, market.tick / true_price))
            growth *= (Maker.spread / usual) ** (1 / max(1, self.rungs - 1))
        spread = max(usual, min(market.tick / true_price, 0.02)) * self._character
        self._error = 0.9 * self._error + self.random.gauss(0.0, 0.2 * spread)
        fair = true_price * (1 + self._error - 1.5 * spread * self._excess(view, true_price))
        budget = self._budget
        if market.coin and self.truth and self.truth.panic:
            spread, budget = spread * 3, budget / 40
        resting = {order.client_id: order for order in self.account.orders.values()}
        centres = {"buy": fair, "sell": fair} if has_swept else self._centres(view, fair)
        # The side that retreats moves first, so that the other does not run into it.
        sides = ("sell", "buy") if fair > self._fair else ("buy", "sell")
        self._fair = fair
        ops: list[Op] = []
        if may_add and not self._ladder_budget / 2 <= budget <= self._ladder_budget * 2:
            # Moving a rung keeps its size, so a change of size needs a new ladder.
            self._ladder_budget = budget
            ops, resting = [self.op("cancel_all")] if resting else [], {}
        for side in sides:
            ladder = self._ladder(side, centres[side], spread, growth, budget)
            ops += self._quote_side(side, centres[side], ladder, resting, may_add)
        return ops

    def _centres(self, view: View, fair: float) -> dict[str, float]:
        """Where each side's ladder starts. It never takes, so it stays behind others' orders."""
        market, top = self.market, view.books[self.market.name]
        own = {order.price for order in self.account.orders.values()}
        centres = {
            "buy": fair if not top.ask or top.ask in own else min(fair, top.ask),
            "sell": fair if not top.bid or top.bid in own else max(fair, top.bid),
        }
        state = view.coins[market.coin.symbol] if market.coin else None
        if market.coin and state and state.called and state.feed:
            # Margin calls are waiting. Bid below them, and leave them to the call buyers.
            squeeze = state.feed / market.coin.squeeze_ratio
            if market.coin is market.quote:
                centres["buy"] = min(centres["buy"], squeeze)
            else:
                centres["sell"] = max(centres["sell"], 1 / squeeze)
        return centres

    def _ladder(
        self, side: str, centre: float, distance: float, growth: float, budget: float
    ) -> list[_Rung]:
        """The last resort comes first, so that it is never the one that cannot be paid for."""
        held = self._in_base(side, centre, self.account.held)
        reach = min(LAST_RESORT_DISTANCE, self.market.price_band ** (BAND_USED / 2) - 1)
        ladder = [(f"{side}-last", reach, LAST_RESORT_SHARE * min(self._budget, held))]
        # A ladder that starts closer in starts thinner, so its depth at a distance is the same.
        swell = RUNG_SIZE * growth / RUNG_DISTANCE
        size = LADDER_SHARE * min(budget, held) * (swell - 1) / (swell**self.rungs - 1)
        for number in range(self.rungs):
            ladder.append((f"{side}{number}", distance, size))
            distance, size = distance * growth, size * swell
        return ladder

    def _in_base(self, side: str, price: float, amount_of: Callable[[str], float | None]) -> float:
        """How much of the base that side can trade with what it pays in."""
        if side == "buy":
            return (amount_of(self.market.quote.symbol) or 0.0) / (price * 1.02)
        return amount_of(self.market.base.symbol) or 0.0

    def _quote_side(
        self,
        side: str,
        centre: float,
        ladder: list[_Rung],
        resting: dict[str | None, OpenOrder],
        may_add: bool,
    ) -> list[Op]:
        market, account = self.market, self.account
        free = self._in_base(side, centre, account.free.get if resting else account.held)
        ops: list[Op] = []
        for client_id, distance, size in ladder:
            price = centre / (1 + distance) if side == "buy" else centre * (1 + distance)
            order = resting.get(client_id)
            if order is not None and abs(order.price - price) > SLACK * distance * centre:
                # A bid that rises needs more reserved; with too little to spare, it starts anew.
                can_move = 0.98 < price / order.price < 1.02 and free >= size
                if order.touched or not can_move or self.within_band(side, price) != price:
                    if not may_add and distance >= ladder[0][1]:
                        continue
                    ops.append(self.op("cancel", order_id=order.order_id))
                    free, order = free + (0.0 if order.touched else size / 2), None
                elif (text := market.text(price, side)) != market.text(order.price):
                    ops.append(self.op("amend", order_id=order.order_id, price=text))
            if order is None and may_add:
                amount = min(self.typed(size * self.random.uniform(0.7, 1.3)), free / 2)
                fields = {"client_id": client_id, "tif": "post_only"}
                ops += self.place(side, price, amount, free, fields)
                free -= amount
        return ops
