"""Assets, accounts and balances."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Final

from sortedcontainers import SortedList

from fairfill.engine.changes import Changes
from fairfill.engine.journal import Journal
from fairfill.engine.numbers import Ratio, format_amount, power_of_ten
from fairfill.engine.refusals import INSUFFICIENT_BALANCE, Refusal

if TYPE_CHECKING:
    from fairfill.engine.book import Order
    from fairfill.engine.smartcoins.coin import SettlementRequest


FEW_ORDERS: Final = 200


class Asset:
    def __init__(
        self,
        index: int,
        symbol: str,
        precision: int,
        maker_fee: Ratio,
        taker_fee: Ratio,
        changes: Changes,
    ) -> None:
        self.changes: Final = changes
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
        # What collateral, funds, bids and settlement requests held as of the last block.
        self.in_coins = 0

    def text(self, units: int) -> str:
        return f"{format_amount(units, self.precision)} {self.symbol}"

    def shortfall(self, needed: int, free: int) -> Refusal:
        return INSUFFICIENT_BALANCE.saying(
            f"this needs {self.text(needed)} and the free balance is {self.text(free)}, "
            f"which is {self.text(needed - free)} too little"
        )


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
            asset = self.asset
            asset.changes.holders.add(self.account)
            if not self.dirty:
                self.dirty = True
                if not asset.changed:
                    asset.changes.assets[asset.index] = asset
                asset.changed.append(self)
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
    def __init__(self, name: str, journal: Journal) -> None:
        self.name: Final = name
        self.journal: Final = journal
        # By symbol. Between blocks it has only the assets that the account holds.
        self.balances: Final[dict[str, Balance]] = {}
        # Indexed per account, since growing one table of a million orders would pause the node.
        self.by_client_id: Final[dict[str, Order]] = {}
        self.by_id: dict[int, Order] | None = None
        self.by_market: dict[str, set[Order]] | None = None
        self.sorted_ids: dict[str, SortedList[int]] | None = None
        self.order_count = 0
        self.simulated = False
        self.suspended = False
        self.exempt = False
        self.requests: Final[dict[int, SettlementRequest]] = {}

    @property
    def orders(self) -> dict[int, Order]:
        """Open orders by id. Built on first use, since many accounts only use client ids."""
        if self.by_id is None:
            self.by_id = {order.id: order for order in self.by_client_id.values()}
        return self.by_id

    def orders_in(self, market: str) -> set[Order]:
        """Indexed from the first use on, so that other accounts' orders pay nothing for it."""
        by_market = self.by_market
        if by_market is None:
            self.by_market = by_market = {}
            for order in self.orders.values():
                by_market.setdefault(order.side.market.name, set()).add(order)
        return by_market.get(market) or set()

    def ids_by_market(self) -> dict[str, SortedList[int]]:
        """For pages of open orders. It is kept up to date only while there are many."""
        ids = self.sorted_ids
        if ids is None:
            found: dict[str, list[int]] = {}
            for order in self.orders.values():
                found.setdefault(order.side.market.name, []).append(order.id)
            ids = {market: SortedList(found[market]) for market in found}
            if self.order_count > FEW_ORDERS:
                self.sorted_ids = ids
        return ids

    def balance(self, asset: Asset) -> Balance:
        """The balance to `move`. Reading needs only `free`."""
        balance = self.balances.get(asset.symbol)
        return self._open_balance(asset) if balance is None else balance

    def _open_balance(self, asset: Asset) -> Balance:
        def undo() -> None:
            del self.balances[asset.symbol]

        if self.journal.depth:
            self.journal.undo.append(undo)
        self.balances[asset.symbol] = balance = Balance(self.name, asset, self.journal)
        return balance

    def holdings(self) -> list[Balance]:
        """The balances with something free or locked, in the order of the assets."""
        held = {
            each.asset.index: each for each in self.balances.values() if each.free or each.locked
        }
        return [held[index] for index in sorted(held)]

    def every_balance(self, assets: Iterable[Asset]) -> list[Balance]:
        """For reading. Those that the account does not hold are zero."""
        return [
            self.balances.get(asset.symbol) or Balance(self.name, asset, self.journal)
            for asset in assets
        ]

    def free(self, asset: Asset) -> int:
        balance = self.balances.get(asset.symbol)
        return 0 if balance is None else balance.free

    def short_of(self, asset: Asset, needed: int) -> Refusal:
        return asset.shortfall(needed, self.free(asset))

    def credit(self, asset: Asset, amount: int) -> None:
        self.balance(asset).move(amount, 0)

    def credit_less_fee(self, asset: Asset, amount: int, rate: Ratio) -> int:
        """Credits the proceeds of a trade, and returns the market fee that the issuer took."""
        fee = 0
        if rate.n and asset.issuer is not None:
            fee = amount * rate.n // rate.d
            asset.issuer.credit(asset, fee)
        self.balance(asset).move(amount - fee, 0)
        return fee
