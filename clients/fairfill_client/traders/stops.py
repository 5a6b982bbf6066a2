"""The trader who protects itself with stop orders."""

from fairfill_client.traders.trader import Op, Trader
from fairfill_client.traders.venue import Market, Venue
from fairfill_client.traders.view import View

# How far beyond its stop it will still trade, so that an empty book does not take all it has.
SLIPPAGE = 1.08
# A stop is set afresh this often, and one that has fired is not replaced for a while.
RENEW_MS = 120_000
SHAKEN_MS = 30_000


class StopTrader(Trader):
    """Guards a holding against a crash: with a stop-loss, a trailing stop, or a stop and a target.

    Their stops lie close together, so in a thin book one's sale fires the next.
    """

    pace = 4.0
    # The holding, as a share of a stake, and its stop's usual distance, as a share of the price.
    size: float = 0.03
    distance: float = 0.04

    @classmethod
    def suits(cls, market: Market, venue: Venue) -> bool:
        """Where there are smartcoins, it is their collateral that crashes."""
        return market.coin is not None or not any(m.coin for m in venue.markets.values())

    def setup(self) -> None:
        self._guarding = False
        self._next_at = 0

    def act(self, view: View) -> list[Op]:
        top = view.books[self.market.name]
        if self._guarding and not self.account.orders:
            self._guarding, self._next_at = False, view.time + SHAKEN_MS
        if view.time < self._next_at or not top.known or not top.last:
            return []
        size = view.market_stake(self.market) * self.size
        # In a market whose base is the coin, a crash of the collateral is a rise.
        if self.market.coin is self.market.base:
            ops = self._guard(max(top.price, top.last), size, 1)
        else:
            ops = self._guard(min(top.price, top.last), size, -1)
        if ops:
            self._guarding, self._next_at = True, view.time + RENEW_MS
        return [self.op("cancel_all"), *ops] if ops and self.account.orders else ops

    def _guard(self, price: float, size: float, way: int) -> list[Op]:
        """`way` is that of the move that it fears: 1 for a rise."""
        market, distance = self.market, min(0.5, self.distance * self.random.uniform(0.6, 1.4))
        stop, target = price * (1 + distance) ** way, price / (1 + distance) ** way
        if abs(stop - price) < market.tick:
            return []
        limit = self.within_band("buy" if way > 0 else "sell", stop * SLIPPAGE**way)
        orders = (self.buy if way > 0 else self.sell)(limit or stop, size, tif="ioc")
        if not orders:
            return []
        (order,), style = orders, self.random.randrange(3)
        if style == 0:
            return [order | {"trail": f"{max(distance, 0.0001):.4f}"}]
        trigger = {"stop_loss": market.text(stop)}
        is_allowed = self.within_band(order["side"], target) == target
        if style == 1 or not is_allowed or float(order["amount"]) < market.least_amount(target):
            return [order | trigger]
        legs = [{"price": market.text(target)}, {"price": order["price"], "tif": "ioc"} | trigger]
        return [
            self.op(
                "place_oco",
                market=market.name,
                side=order["side"],
                amount=order["amount"],
                legs=legs,
            )
        ]
