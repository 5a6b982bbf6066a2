"""The commonest events as the compiled build holds them. `events` defines what they mean.

Compiled code makes and reads these with no boxing and no lookup by name. Interpreted, the
structs are the quicker, so the pure build uses those instead.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any, Final, final

from mypy_extensions import mypyc_attr

from fairfill.engine.operations import OrderDetails, SideName, TimeInForce

if TYPE_CHECKING:
    from fairfill.engine.events import Move, OrderReason, OrderStatus, PartyKind


@mypyc_attr(acyclic=True)
class NativeEvent:
    @abstractmethod
    def fields(self) -> tuple[Any, ...]:
        """In the order of its constructor."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NativeEvent) and self.fields() == other.fields()

    def __hash__(self) -> int:
        return hash(self.fields())

    def __repr__(self) -> str:
        return f"{type(self).__name__}{self.fields()!r}"


@mypyc_attr(acyclic=True)
class OrderChanged(NativeEvent):
    def __init__(
        self,
        account: str,
        order_id: int,
        client_id: str | None,
        market: str,
        side: SideName,
        price: str,
        tif: TimeInForce,
        expires: int | None,
        created: int,
        by_total: bool,
        size: int,
        remaining: int,
        paid: int,
        received: int,
        status: OrderStatus,
        reason: OrderReason | None,
        visible_size: int,
        move: Move,
    ) -> None:
        self.account: Final = account
        self.order_id: Final = order_id
        self.client_id: Final = client_id
        self.market: Final = market
        self.side: Final = side
        self.price: Final = price
        self.tif: Final = tif
        self.expires: Final = expires
        self.created: Final = created
        self.by_total: Final = by_total
        self.size: Final = size
        self.remaining: Final = remaining
        self.paid: Final = paid
        self.received: Final = received
        self.status: Final = status
        self.reason: Final = reason
        self.visible_size: Final = visible_size
        self.move: Final = move

    def fields(self) -> tuple[Any, ...]:
        return (
            *(self.account, self.order_id, self.client_id, self.market, self.side, self.price),
            *(self.tif, self.expires, self.created, self.by_total, self.size, self.remaining),
            *(self.paid, self.received, self.status, self.reason, self.visible_size, self.move),
        )


@mypyc_attr(acyclic=True)
class StopChanged(OrderChanged):
    def __init__(self, *fields: Any) -> None:
        super().__init__(*fields[:-6])
        self.waiting: Final[bool] = fields[-6]
        self.stop_loss: Final[str | None] = fields[-5]
        self.take_profit: Final[str | None] = fields[-4]
        self.trail: Final[str | None] = fields[-3]
        self.oco: Final[int | None] = fields[-2]
        self.fired_by: Final[int | None] = fields[-1]

    def fields(self) -> tuple[Any, ...]:
        stop = self.waiting, self.stop_loss, self.take_profit, self.trail, self.oco, self.fired_by
        return super().fields() + stop


@final
@mypyc_attr(acyclic=True)
class DetailedOrder(StopChanged):
    def __init__(self, *fields: Any) -> None:
        super().__init__(*fields[:-1])
        self.details: Final[OrderDetails] = fields[-1]

    def fields(self) -> tuple[Any, ...]:
        return (*super().fields(), self.details)


@final
@mypyc_attr(acyclic=True)
class Traded(NativeEvent):
    def __init__(
        self,
        market: str,
        id: int,
        price: str,
        tick: int,
        side: SideName,
        amount: int,
        total: int,
        taker: str,
        taker_kind: PartyKind,
        taker_order_id: int | None,
        taker_client_id: str | None,
        taker_fee: int,
        maker: str,
        maker_kind: PartyKind,
        maker_order_id: int | None,
        maker_client_id: str | None,
        maker_fee: int,
    ) -> None:
        self.market: Final = market
        self.id: Final = id
        self.price: Final = price
        self.tick: Final = tick
        self.side: Final = side
        self.amount: Final = amount
        self.total: Final = total
        self.taker: Final = taker
        self.taker_kind: Final = taker_kind
        self.taker_order_id: Final = taker_order_id
        self.taker_client_id: Final = taker_client_id
        self.taker_fee: Final = taker_fee
        self.maker: Final = maker
        self.maker_kind: Final = maker_kind
        self.maker_order_id: Final = maker_order_id
        self.maker_client_id: Final = maker_client_id
        self.maker_fee: Final = maker_fee

    def fields(self) -> tuple[Any, ...]:
        return (
            *(self.market, self.id, self.price, self.tick, self.side, self.amount, self.total),
            *(self.taker, self.taker_kind, self.taker_order_id, self.taker_client_id),
            self.taker_fee,
            *(self.maker, self.maker_kind, self.maker_order_id, self.maker_client_id),
            self.maker_fee,
        )


@final
@mypyc_attr(acyclic=True)
class BalanceChanged(NativeEvent):
    def __init__(
        self,
        account: str,
        asset: str,
        free: int,
        locked: int,
    ) -> None:
        self.account: Final = account
        self.asset: Final = asset
        self.free: Final = free
        self.locked: Final = locked

    def fields(self) -> tuple[Any, ...]:
        return self.account, self.asset, self.free, self.locked
