"""Assets, accounts and balances."""

from __future__ import annotations

from typing import TYPE_CHECKING, Final

from fairfill.engine.journal import Journal
from fairfill.engine.numbers import Ratio, power_of_ten

if TYPE_CHECKING:
    from fairfill.engine.book import Order
    from fairfill.engine.smartcoins.coin import SettlementRequest


class Asset:
    __slots__ = (
        "changed",
        "held",
        "index",
        "issuer",
        "maker_fee",
        "precision",
        "supply",
        "symbol",
        "taker_fee",
        "unit",
    )

    def __init__(
        self, index: int, symbol: str, precision: int, maker_fee: Ratio, taker_fee: Ratio
    ) -> None:
        self.index: Final = index
        self.symbol: Final = symbol
        self.precision: Final = precision
        self.unit: Final = power_of_ten(precision)
        self.maker_fee: Final = maker_fee
        self.taker_fee: Final = taker_fee
        self.issuer: Account | None = None
        self.supply = 0
        # The sum of all balances as of the last block, and those that have moved since.
        self.held = 0
        self.changed: list[Balance] = []


class Balance:
    """`locked` is what open orders hold. A `dirty` balance is in its asset's `changed`."""

    __slots__ = (
        "account",
        "asset",
        "dirty",
        "epoch",
        "free",
        "journal",
        "locked",
        "sealed_free",
        "sealed_locked",
    )

    def __init__(self, account: str, asset: Asset, journal: Journal) -> None:
        self.account: Final = account
        self.asset: Final = asset
        self.journal: Final = journal
        self.free = 0
        self.locked = 0
        self.sealed_free = 0
        self.sealed_locked = 0
        self.dirty = False
        self.epoch = 0

    def move(self, free: int, locked: int) -> None:
        if self.epoch != self.journal.epoch:
            self.epoch = self.journal.epoch
            if self.journal.depth:
                self._save_undo()
            if not self.dirty:
                self.dirty = True
                self.asset.changed.append(self)
        self.free += free
        self.locked += locked

    def _save_undo(self) -> None:
        free, locked, dirty = self.free, self.locked, self.dirty

        def undo() -> None:
            self.free, self.locked, self.dirty = free, locked, dirty
            if not dirty:
                # The order of this list is the order of the block's balance events, so work
                # that is rolled back must not leave an entry in it.
                self.asset.changed.pop()

        self.journal.undo.append(undo)


class Account:
    __slots__ = ("balances", "by_client_id", "by_id", "name", "order_count", "requests")

    def __init__(self, name: str, assets: list[Asset], journal: Journal) -> None:
        self.name: Final = name
        self.balances: Final = tuple([Balance(name, asset, journal) for asset in assets])
        # Indexed per account, since growing one table of a million orders would pause the node.
        self.by_client_id: Final[dict[str, Order]] = {}
        self.by_id: dict[int, Order] | None = None
        self.order_count = 0
        self.requests: Final[dict[int, SettlementRequest]] = {}

    @property
    def orders(self) -> dict[int, Order]:
        """Open orders by id. Built on first use, since many accounts only use client ids."""
        if self.by_id is None:
            self.by_id = {order.id: order for order in self.by_client_id.values()}
        return self.by_id

    def free(self, asset: Asset) -> int:
        return self.balances[asset.index].free

    def credit(self, asset: Asset, amount: int) -> None:
        self.balances[asset.index].move(amount, 0)

    def credit_less_fee(self, asset: Asset, amount: int, rate: Ratio) -> int:
        """Credits the proceeds of a trade, and returns the market fee that the issuer took."""
        fee = 0
        if rate.n and asset.issuer is not None:
            fee = amount * rate.n // rate.d
            asset.issuer.credit(asset, fee)
        self.balances[asset.index].move(amount - fee, 0)
        return fee
