"""An engine to tell short stories on: one operation a block, with every invariant checked."""

from dataclasses import dataclass
from typing import Any

from fairfill.engine import Engine, snapshot
from fairfill.engine.events import Event, OrderChanged, Traded
from fairfill.engine.exchange import Result
from fairfill.engine.invariants import check_everything
from fairfill.engine.refusals import TOO_MUCH_WORK, Refusal
from fairfill.engine.rules import OPEN_ORDERS_MAX, BlockParams
from fairfill.files.genesis_file import genesis_from
from fairfill.wire.reading import read_operation

TRADERS = ("alice", "bob", "carol", "dave", "erin")
PURSE = 100_000_000
ROUNDINGS = ("bsip35", "cap4")
SMARTCOIN = {"backing": "CORE", "issuer": "mint", "feeders": ["oracle"]}


@dataclass
class Outcome:
    result: Result
    events: list[Event]

    @property
    def verdict(self) -> str:
        """A refusal's reason, an order's status with its reason, or "ok"."""
        if isinstance(self.result, Refusal):
            return self.result.reason
        return _status(self.result) if isinstance(self.result, OrderChanged) else "ok"

    @property
    def trades(self) -> list[tuple[str, int, str, int]]:
        """The taker and the units that it paid, then the maker and the units that it paid."""
        return [
            (trade.taker, trade.total, trade.maker, trade.amount)
            if trade.side == "buy"
            else (trade.taker, trade.amount, trade.maker, trade.total)
            for trade in self.of(Traded)
        ]

    @property
    def orders(self) -> list[tuple[str, str]]:
        return [(event.account, _status(event)) for event in self.of(OrderChanged)]

    def of(self, kind: type) -> list[Any]:
        return [event for event in self.events if isinstance(event, kind)]


def _status(event: OrderChanged) -> str:
    return f"{event.status} {event.reason}" if event.reason else event.status


def order_op(
    account: str, side: str, amount: int, price: int | str, **fields: Any
) -> dict[str, Any]:
    order = {"market": "CORE/USD", "side": side, "amount": amount, "price": price}
    return {"op": "place", "account": account} | order | fields


class Desk:
    """CORE and USD in whole units on the market CORE/USD, unless the arguments say otherwise."""

    def __init__(
        self,
        rounding: str = "bsip35",
        core: dict[str, Any] | None = None,
        usd: dict[str, Any] | None = None,
        purse: int | str = PURSE,
        **genesis: Any,
    ) -> None:
        assets = genesis.get("assets") or [
            {"symbol": "CORE", "precision": 0} | (core or {}),
            {"symbol": "USD", "precision": 0} | (usd or {}),
        ]
        balances = {asset["symbol"]: str(purse) for asset in assets if "backing" not in asset}
        defaults = {
            "time": 0,
            "assets": assets,
            "markets": [{"base": "CORE", "quote": "USD", "rounding": rounding}],
            "accounts": [{"name": name, "balances": balances} for name in TRADERS]
            + [{"name": name} for name in ("mint", "oracle", "seer", "sibyl")],
        }
        self.engine = Engine(genesis_from(defaults | genesis, "the desk"))
        self.state = self.engine.state
        self.market = next(iter(self.state.listed), None)
        self.open_orders_max = OPEN_ORDERS_MAX

    def do(self, op: str, account: str, **fields: Any) -> Outcome:
        """Also shows that a quote foretells the result, and that a refusal changes nothing."""
        operation = read_operation({"op": op, "account": account} | fields)
        self.engine.begin_block(BlockParams(self.state.now, open_orders_max=self.open_orders_max))
        before = self.rows()
        foretold, _ = self.engine.quote(operation)
        assert self.rows() == before
        result = self.engine.apply(operation)
        assert foretold in (result, TOO_MUCH_WORK)
        if isinstance(result, Refusal):
            assert (self.rows(), self.state.events) == (before, [])
        return self._end(result)

    def quote(self, op: str, account: str, **fields: Any) -> Outcome:
        return Outcome(*self.engine.quote(read_operation({"op": op, "account": account} | fields)))

    def many(self, ops: list[dict[str, Any]]) -> None:
        """Sets a scene in one block."""
        results, _ = self.engine.run_block(self.state.now, [read_operation(op) for op in ops])
        assert not [result for result in results if isinstance(result, Refusal)]

    def wait(self, seconds: float) -> Outcome:
        self.engine.begin_block(
            BlockParams(
                self.state.now + round(seconds * 1000), open_orders_max=self.open_orders_max
            )
        )
        return self._end(None)

    def _end(self, result: Result) -> Outcome:
        events = self.engine.end_block()
        check_everything(self.state)
        return Outcome(result, events)

    def sell(self, account: str, amount: int | str, at: int | str, **fields: Any) -> Outcome:
        fields = {"market": self.market, "amount": str(amount), "price": at} | fields
        return self.do("place", account, side="sell", **fields)

    def buy(self, account: str, amount: int | str, at: int | str, **fields: Any) -> Outcome:
        fields = {"market": self.market, "amount": str(amount), "price": at} | fields
        return self.do("place", account, side="buy", **fields)

    def spend(self, account: str, total: int | str, at: int | str, **fields: Any) -> Outcome:
        """A buy by `total`."""
        fields = {"market": self.market, "total": str(total), "price": at} | fields
        return self.do("place", account, side="buy", **fields)

    def trade(self, price: float | str) -> Outcome:
        """Dave sells to Erin, at a price inside the spread."""
        self.sell("dave", 2, at=price)
        return self.buy("erin", 2, at=price)

    def feed(self, price: int | str, by: str = "oracle", asset: str = "USD") -> Outcome:
        return self.do("publish_feed", by, asset=asset, price=price)

    def borrow(
        self, account: str, debt: int | str, collateral: int | str, **fields: Any
    ) -> Outcome:
        fields = {"asset": "USD", "debt": str(debt), "collateral": str(collateral)} | fields
        return self.do("adjust_position", account, **fields)

    def settle(self, account: str, amount: int | str, asset: str = "USD") -> Outcome:
        return self.do("settle", account, asset=asset, amount=str(amount))

    def rows(self) -> list[Any]:
        return list(snapshot.dump(self.state))

    def free(self, account: str, symbol: str) -> int:
        return self.state.accounts[account].free(self.state.assets[symbol])

    def resting(self) -> list[tuple[str, int]]:
        """Each order's owner and what it has for sale: the bids in queue order, then the asks."""
        sides = self.state.sides.values()
        return [(order.owner.name, order.left) for side in sides for order in side.orders()]

    def positions(self, symbol: str = "USD") -> dict[str, tuple[int, int]]:
        held = self.state.coins[symbol].positions
        return {name: (position.debt, position.collateral) for name, position in held.items()}


def coin_desk(feed: int | str | None = 200, core: dict | None = None, **usd: Any) -> Desk:
    """USD is a smartcoin backed by CORE."""
    desk = Desk(core=core, usd=SMARTCOIN | usd)
    if feed is not None:
        desk.feed(feed)
    return desk


def called_desk(**position: Any) -> Desk:
    """Alice owes 10,000 USD on 140 CORE and is called at a squeeze price of 100. Carol has USD."""
    desk = coin_desk(200)
    desk.borrow("alice", 10_000, 140, **position)
    desk.borrow("carol", 50_000, 100_000)
    desk.feed(110)
    return desk
