"""Wraps a trader so that it produces exactly one operation whenever the schedule asks."""

from typing import Final

from fairfill_client.connection import Json
from fairfill_client.traders import Crowd, Op, Trader, TradersError

# Operations that are still unsent this long after their turn are dropped: prices have moved.
STALE_SECONDS: Final = 2.0
# A trader who saw nothing to do is not asked again at once.
THINK_SECONDS: Final = 0.1
CHURN_PREFIX: Final = "churn."
# The share of churn orders that take from the book, and their size as a share of a faucet.
CHURN_TAKING: Final = 0.1
CHURN_SIZE: Final = 0.00005


class PacedTrader:
    """Sends its strategy's turns, one operation at a time, and fills the rest with churn.

    A new turn waits for the answers to the last: taken on a stale account, it would repeat its
    orders, and the test would measure how fast the node refuses duplicates.
    """

    def __init__(self, trader: Trader, crowd: Crowd) -> None:
        self.trader = trader
        self._crowd = crowd
        self._view = crowd.view
        self._top = crowd.view.books[trader.market.name]
        self._backlog: list[Op] = []
        self._stale_at = 0.0
        self._think_at = 0.0
        self._churned = 0
        self._resting: str | None = None
        # The strategy's operations that have no answer yet.
        self.unanswered = 0
        self.acted_at = 0.0

    def decide(self, now: float) -> Op | None:
        """The strategy's next operation, if it has one."""
        if self._backlog and now > self._stale_at:
            self._backlog.clear()
        if not self._backlog:
            if self.unanswered or now < self._think_at:
                return None
            self._backlog = self._crowd.turn(self.trader)[::-1]
            self._stale_at, self._think_at = now + STALE_SECONDS, now + THINK_SECONDS
            if not self._backlog:
                return None
            if not all(isinstance(op, dict) and "op" in op for op in self._backlog):
                raise TradersError(f"{self.trader.name} returned something that is no operation")
        self.unanswered += 1
        return self._backlog.pop()

    def churn(self) -> Op:
        """A small order behind the best price, then its cancel; now and then a small trade."""
        trader, top = self.trader, self._top
        if self._resting is not None:
            client_id, self._resting = self._resting, None
            return {"op": "cancel", "account": trader.name, "client_id": client_id}
        random = trader.random.random
        size = self._view.market_stake(trader.market) * CHURN_SIZE * (0.5 + random())
        if random() < CHURN_TAKING:
            if trader.wants_to_buy(self._view):
                taking = trader.buy(top.ask, size, tif="ioc") if top.ask else []
            else:
                taking = trader.sell(top.bid, size, tif="ioc") if top.bid else []
            if taking:
                return taking[0]
        self._churned += 1
        client_id, away = f"{CHURN_PREFIX}{self._churned}", 1.004 + 0.01 * random()
        for buying in (True, False) if random() < 0.5 else (False, True):
            if buying:
                resting = trader.buy(top.price / away, size, client_id=client_id)
            else:
                resting = trader.sell(top.price * away, size, client_id=client_id)
            if resting:
                self._resting = client_id
                return resting[0]
        # No funds are free for an order, so cancel to free some.
        return trader.op("cancel_all")

    def observe(self, message: Json) -> None:
        """Shows the strategy its account, without the churn orders, which it did not place."""
        events = [
            event
            for event in message["events"]
            if not (event.get("client_id") or "").startswith(CHURN_PREFIX)
        ]
        self.trader.account.apply({"balances": message["balances"], "events": events})
