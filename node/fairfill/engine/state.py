"""Everything that the engine knows."""

from typing import Final

from fairfill.engine.book import Market, Order, PriceCache
from fairfill.engine.catalogue import Catalogue
from fairfill.engine.changes import Changes
from fairfill.engine.events import Event
from fairfill.engine.genesis import ASSETS_MAX, NAME, NAME_RULE, AssetSpec, Genesis, MarketSpec
from fairfill.engine.journal import VISITS_MAX, WASTED_VISITS_MAX, Journal
from fairfill.engine.ledger import Account, Asset
from fairfill.engine.limits import limits_of
from fairfill.engine.names import appearances
from fairfill.engine.numbers import parse_amount, parse_ratio, shown
from fairfill.engine.ranked import ID_BITS, Ranked
from fairfill.engine.refusals import BLOCK_OUT_OF_WORK, TOO_MUCH_WORK, Malformed, Refusal
from fairfill.engine.rules import OPEN_ORDERS_MAX, RULES_2, RULES_3, RULES_VERSION
from fairfill.engine.smartcoins.coin import Coin
from fairfill.engine.stops.budget import FiringBudget
from fairfill.engine.stops.watch import Watch


class State(Catalogue):
    def __init__(self, genesis: Genesis) -> None:
        super().__init__(genesis.faucet)
        self.genesis: Final = genesis
        self.journal: Final = Journal()
        self.changes: Final = Changes()
        self.price_cache: Final = PriceCache()
        # Operations see the time of the block before; `block_time` only stamps new orders.
        self.now = genesis.time or 0
        self.block_time = self.now
        self.rules = RULES_VERSION
        self.open_orders_max = OPEN_ORDERS_MAX
        self.last_order_id = 0
        # Comparing a name with this one's is quicker than hashing it.
        self.recent_market: Market | None = None
        # Ages positions, settlement requests, collateral bids and fired orders.
        self.last_serial = 0
        self.events: list[Event] = []
        self.accounts: Final[dict[str, Account]] = {}
        # The accounts' names, by how they may look. See `names`.
        self.name_by_appearance: Final[dict[str, str]] = {}
        self.expiring: Final[Ranked[Order]] = Ranked()
        self.sessions: Final[dict[int, dict[int, Order]]] = {}
        # The first leg of each open pair that has a client id, by its account's name and that.
        self.named_pairs: Final[dict[str, Order]] = {}
        # By market, while it has orders that wait for a trade.
        self.watches: Final[dict[str, Watch]] = {}
        # Fired orders by their place in the queue.
        self.fired: Final[Ranked[Order]] = Ranked()
        self.firing = FiringBudget(0)
        # Whether the lots of markets bind their trades, as from the first block of rules 3.
        self.trades_in_lots = False
        # Smartcoins by when they next have timed work.
        self.coins_due: Final[Ranked[Coin]] = Ranked()
        # The `post_only` markets that open by themselves, by when.
        self.openings: Final[Ranked[Market]] = Ranked()
        # By account and asset: the units that are no profit in this round. The first round begins
        # with the first block that knows of rounds.
        self.baselines: dict[str, dict[str, int]] | None = None
        self._build(genesis)

    def _build(self, genesis: Genesis) -> None:
        for spec in genesis.assets:
            self.add_asset(spec)
        for account in genesis.accounts:
            self.open_account(account.name, account.balances).simulated = account.simulated
        for market in genesis.markets:
            self.add_market(market)
        for spec in genesis.assets:
            self.complete_asset(spec)
        self.founded_markets = len(genesis.markets)
        if isinstance(genesis.operator, str):
            self.operator = genesis.operator

    def complete_asset(self, spec: AssetSpec) -> None:
        """Follows `add_asset`, once the issuer and the backing asset exist."""
        self.assets[spec.symbol].issuer = self.accounts.get(spec.issuer or "")
        if spec.backing is not None:
            self.add_coin(spec, self.assets[spec.backing])

    def add_asset(self, spec: AssetSpec) -> None:
        maker_fee = parse_ratio(spec.maker_fee or "0", "maker_fee", "invalid_genesis")
        taker_fee = parse_ratio(spec.taker_fee or "0", "taker_fee", "invalid_genesis")
        self.asset_specs[spec.symbol] = spec
        self.revision += 1
        self.assets[spec.symbol] = Asset(
            len(self.assets), spec.symbol, spec.precision, maker_fee, taker_fee, self.changes
        )

    def add_market(self, spec: MarketSpec) -> None:
        base, quote, decimals = self.assets[spec.base], self.assets[spec.quote], spec.price_decimals
        assert isinstance(decimals, int)
        market = Market(base, quote, spec.rounding == "cap4", decimals, True, self.price_cache)
        self.listed[market.name] = market
        self._add_sides(market)
        self.set_market(market, spec)
        for side in (market.bids, market.asks):
            coin = self.coins.get(side.offered.symbol)
            if coin is not None and coin.backing is side.asked:
                coin.bids.coin = None
                coin.bids, side.coin = side, coin
                coin.set_feed(coin.feed)

    def set_market(self, market: Market, spec: MarketSpec) -> None:
        market.limits, market.halted = limits_of(market, spec), spec.status == "halted"
        market.post_only = spec.status == "post_only"
        market.lot = market.limits.lot if market.limits and self.trades_in_lots else 1
        self.market_specs[market.name] = spec
        self.revision += 1
        if market.opening_key is not None:
            self.openings.remove(market.opening_key)
            market.opening_key = None
        if isinstance(spec.opens_at, int):
            pair = market.base.index * ASSETS_MAX + market.quote.index
            market.opening_key = spec.opens_at << ID_BITS | pair
            self.openings.add(market.opening_key, market)
        if market.is_open():
            market.closing_price = None
            for serial, order in list(market.held.items.items()):
                market.held.remove(serial)
                self.fired.add(serial, order)

    def start_trading_in_lots(self) -> None:
        self.trades_in_lots = True
        for name, market in self.listed.items():
            self.set_market(market, self.market_specs[name])

    def add_coin(self, spec: AssetSpec, backing: Asset) -> None:
        asset = self.assets[spec.symbol]
        if (spec.symbol, backing.symbol) not in self.sides:
            self._add_sides(Market(backing, asset, False, 8, False, self.price_cache))
        bids = self.sides[spec.symbol, backing.symbol]
        self.coins[spec.symbol] = bids.coin = Coin(spec, bids, self.journal)

    def _add_sides(self, market: Market) -> None:
        self.markets[market.name] = market
        for side in (market.bids, market.asks):
            self.sides[side.offered.symbol, side.asked.symbol] = side

    def open_account(self, name: str, balances: dict[str, str]) -> Account:
        self.accounts[name] = account = Account(name, self.journal)
        self.changes.holders.add(name)
        if not self.journal.depth:
            for appearance in appearances(name):
                self.name_by_appearance.setdefault(appearance, name)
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

    def waiting_orders(self) -> list[Order]:
        """Fired ones too, in no fixed order."""
        watched = [order for watch in self.watches.values() for order in watch.orders()]
        held = [order for market in self.listed.values() for order in market.held.items.values()]
        return [*watched, *self.fired.items.values(), *held]

    def next_serial(self) -> int:
        self.last_serial += 1
        return self.last_serial

    def next_maintenance(self) -> int:
        interval: int = self.genesis.maintenance_interval * 1000
        return (self.now // interval + 1) * interval

    def need_rules_2(self, what: str) -> None:
        if self.rules < RULES_2:
            raise Malformed("unknown_field", f"{what} needs rules version {RULES_2}")

    def need_rules_3(self, what: str) -> None:
        if self.rules < RULES_3:
            raise Malformed("unknown_field", f"{what} needs rules version {RULES_3}")

    def may_waste(self) -> bool:
        """Whether this block still takes on work that it may have to undo."""
        return self.journal.wasted < WASTED_VISITS_MAX or self.rules < RULES_2

    def too_much_work(self) -> Refusal:
        return TOO_MUCH_WORK if self.may_waste() else BLOCK_OUT_OF_WORK

    def begin(self, visits_max: int = VISITS_MAX) -> int:
        """Opens a savepoint, to be ended by the journal's `commit` or `roll_back`."""
        mark = self.journal.begin(visits_max if self.may_waste() else 0)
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
