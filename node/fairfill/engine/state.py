"""Everything that the engine knows."""

from typing import Final

from sortedcontainers import SortedList

from fairfill.engine.book import Market, Order
from fairfill.engine.catalogue import Catalogue
from fairfill.engine.events import Event
from fairfill.engine.genesis import NAME, NAME_RULE, Genesis
from fairfill.engine.journal import Journal
from fairfill.engine.ledger import Account, Asset
from fairfill.engine.numbers import parse_amount, parse_ratio, shown
from fairfill.engine.refusals import Malformed
from fairfill.engine.rules import OPEN_ORDERS_MAX, RULES_VERSION
from fairfill.engine.smartcoins.coin import Coin


class State(Catalogue):
    def __init__(self, genesis: Genesis) -> None:
        super().__init__(genesis.faucet)
        self.genesis: Final = genesis
        self.journal: Final = Journal()
        # Operations see the time of the block before; `block_time` only stamps new orders.
        self.now = genesis.time or 0
        self.block_time = self.now
        self.rules = RULES_VERSION
        self.open_orders_max = OPEN_ORDERS_MAX
        self.last_order_id = 0
        # Ages positions, settlement requests and collateral bids.
        self.last_serial = 0
        self.events: list[Event] = []
        self.accounts: Final[dict[str, Account]] = {}
        self.expiring: Final[dict[int, Order]] = {}
        self.expiry_keys: Final[SortedList[int]] = SortedList()
        self.sessions: Final[dict[int, dict[int, Order]]] = {}
        self._build(genesis)

    def _build(self, genesis: Genesis) -> None:
        for index, spec in enumerate(genesis.assets):
            self.asset_specs[spec.symbol] = spec
            maker_fee = parse_ratio(spec.maker_fee or "0", "maker_fee", "invalid_genesis")
            taker_fee = parse_ratio(spec.taker_fee or "0", "taker_fee", "invalid_genesis")
            self.assets[spec.symbol] = Asset(
                index, spec.symbol, spec.precision, maker_fee, taker_fee
            )
        for account in genesis.accounts:
            self.open_account(account.name, account.balances)
        for market in genesis.markets:
            base, quote = self.assets[market.base], self.assets[market.quote]
            self.market_specs[f"{base.symbol}/{quote.symbol}"] = market
            self._add(Market(base, quote, market.rounding == "cap4", market.price_decimals, True))
        for spec in genesis.assets:
            asset = self.assets[spec.symbol]
            asset.issuer = self.accounts.get(spec.issuer or "")
            if spec.backing is not None:
                if (spec.symbol, spec.backing) not in self.sides:
                    self._add(Market(self.assets[spec.backing], asset, False, 8, False))
                bids = self.sides[spec.symbol, spec.backing]
                self.coins[spec.symbol] = bids.coin = Coin(spec, bids, self.journal)

    def _add(self, market: Market) -> None:
        self.markets[market.name] = market
        if market.listed:
            self.listed[market.name] = market
        for side in (market.bids, market.asks):
            self.sides[side.offered.symbol, side.asked.symbol] = side

    def open_account(self, name: str, balances: dict[str, str]) -> Account:
        self.accounts[name] = account = Account(name, list(self.assets.values()), self.journal)
        for symbol in sorted(balances):
            asset = self.assets[symbol]
            units = parse_amount(balances[symbol], asset.precision, symbol)
            asset.supply += units
            account.credit(asset, units)
        return account

    def size(self) -> int:
        """How many accounts, orders and positions there are. It visits every account."""
        positions = sum([len(coin.positions) for coin in self.coins.values()])
        return positions + sum([1 + account.order_count for account in self.accounts.values()])

    def next_serial(self) -> int:
        self.last_serial += 1
        return self.last_serial

    def next_maintenance(self) -> int:
        interval: int = self.genesis.maintenance_interval * 1000
        return (self.now // interval + 1) * interval

    def begin(self) -> int:
        """Opens a savepoint, to be ended by the journal's `commit` or `roll_back`."""
        mark = self.journal.begin()
        events, order_id, serial = len(self.events), self.last_order_id, self.last_serial

        def undo() -> None:
            del self.events[events:]
            self.last_order_id, self.last_serial = order_id, serial

        self.journal.undo.append(undo)
        return mark

    def account(self, name: str) -> Account:
        account = self.accounts.get(name)
        if account is None:
            raise Malformed("unknown_account", f"no account is called {shown(name)}")
        return account


def check_name(text: str, field: str) -> None:
    if NAME.fullmatch(text) is None:
        raise Malformed("invalid_name", f"{field} {shown(text)} is not {NAME_RULE}")
