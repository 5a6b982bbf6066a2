"""The class that every trader extends. It does no I/O: it looks, and returns operations."""

from collections.abc import Mapping
from random import Random
from typing import Any, ClassVar

from fairfill_client.traders.truth import Truth
from fairfill_client.traders.venue import Asset, Market, TradersError, Venue
from fairfill_client.traders.view import NO_LOAN, Account, Top, View

Op = dict[str, Any]

# A careful borrower holds this many times the ratio at which it would be called.
SAFETY = 1.7
# The share of a stake that a trader who does not borrow likes to hold as a smartcoin.
COIN_SHARE = 0.1
# Wealth above this many times a trader's capital goes back to the treasury.
WEALTH_MAX = 1.5
CHORES_EVERY_MS = 20_000
# The share of a price band that traders use, since a trade may move it before their order arrives.
BAND_USED = 0.8


class Trader:
    """Override `act`. A mix may set any attribute whose default is a number."""

    # Mean seconds between turns.
    pace: float = 5.0
    # What it starts with, as a multiple of each asset's stake.
    capital: float = 1.0
    # The milliseconds that it takes to see a block, and again for its orders to arrive.
    latency: float = 0.0
    # Whether it may call `true_price`.
    informed: ClassVar[bool] = False

    def __init__(self, name: str, market: Market, random: Random) -> None:
        self.name = name
        self.market = market
        self.random = random
        self.account = Account()
        self.truth: Truth | None = None
        self.treasury: Trader | None = None
        # Set in a turn, it brings the next one forward to that time.
        self.wake_at: int | None = None
        self._chores_at = 0
        self._borrow_at: dict[str, int] = {}
        self._seen_settled: list[str] = []
        self._filler: str | None = None
        self._top: Top | None = None
        self.setup()

    @classmethod
    def suits(cls, market: Market, venue: Venue) -> bool:
        """Whether this kind can work in a market."""
        return True

    def setup(self) -> None:
        """Sets up whatever the trader remembers between turns."""

    def act(self, view: View) -> list[Op]:
        """One turn. The operations run back to back in one block, and may be refused."""
        raise NotImplementedError

    def react(self, view: View) -> list[Op]:
        """An extra turn, the moment that its market's true price jumps."""
        return []

    def on_status(self, view: View) -> list[Op]:
        """An extra turn, first in the next block, when its market opens or stops being open."""
        return []

    # What drivers call.

    def turn(self, view: View) -> list[Op]:
        self._top = view.books[self.market.name]
        ops = self.act(view) or []
        if not isinstance(ops, list):
            raise TradersError(f"{type(self).__name__}.act must return a list of operations")
        if not ops and len(self.market.smartcoins) == 2:
            ops = self._borrow_means(view)
        if view.time < self._chores_at:
            return ops
        self._chores_at = view.time + CHORES_EVERY_MS
        surplus = [] if self.treasury is None else self._return_surplus(view, self.treasury)
        return ops + surplus + self._redeem(view)

    def demand(self, view: View) -> list[Op]:
        """A turn that is never empty: with nothing to do, it places or cancels a small order."""
        ops = self.turn(view)
        if ops:
            return ops
        if self._filler is not None:
            filler, self._filler = self._filler, None
            return [self.op("cancel", client_id=filler)]
        self._filler = f"f{self.random.getrandbits(30)}"
        price = view.books[self.market.name].price
        away = 1.003 + 0.01 * self.random.random()
        size = view.market_stake(self.market) * 0.001
        if self.wants_to_buy(view):
            ops = self.buy(price / away, size, client_id=self._filler)
        else:
            ops = self.sell(price * away, size, client_id=self._filler)
        if ops:
            return ops
        self._filler = None
        return [self.op("cancel_all")]

    # What a trader calls.

    def true_price(self) -> float:
        if self.truth is None:
            raise TradersError(f"{type(self).__name__} needs `informed = True` for the true price")
        return self.truth.price(self.market)

    def op(self, name: str, **fields: Any) -> Op:
        """Any operation, in this trader's name."""
        return {"op": name, "account": self.name, **fields}

    def buy(self, price: float, amount: float, **fields: Any) -> list[Op]:
        """An order for `amount` of base, cut to what the account can pay; none if that is dust."""
        most = self.account.free.get(self.market.quote.symbol, 0.0) * 0.98 / price
        return self.place("buy", price, amount, most, fields)

    def sell(self, price: float, amount: float, **fields: Any) -> list[Op]:
        most = self.account.free.get(self.market.base.symbol, 0.0)
        return self.place("sell", price, amount, most, fields)

    def place(
        self, side: str, price: float, amount: float, most: float, fields: dict[str, Any]
    ) -> list[Op]:
        market = self.market
        allowed = self.within_band(side, price)
        least = market.least_amount(allowed or price)
        if allowed is None or most < least or amount <= 0:
            return []
        order = {
            "op": "place",
            "account": self.name,
            "market": market.name,
            "side": side,
            "price": market.text(allowed, side),
            "amount": market.amount_text(most if amount > most else max(amount, least)),
            "stp": "cancel_maker",
        }
        order.update(fields)
        return [order]

    def within_band(self, side: str, price: float) -> float | None:
        """The price, held back to the market's band. None if only worse ones lie within it."""
        market = self.market
        reference = (self._top and self._top.last) or market.opening_price
        if not reference:
            return price
        reach = market.price_band**BAND_USED
        allowed = min(max(price, reference / reach), reference * reach)
        return allowed if (allowed <= price if side == "buy" else allowed >= price) else None

    def typed(self, amount: float) -> float:
        """The amount as people often give it, with one or two digits."""
        digits = self.random.choice((1, 1, 2, 6))
        return float(f"{amount:.{digits}g}")

    def wants_to_buy(self, view: View) -> bool:
        """A coin toss, weighted towards whichever asset the account is short of."""
        lean = self._fullness(view, self.market.quote) - self._fullness(view, self.market.base)
        return self.random.random() < 0.5 + 0.45 * lean

    def _fullness(self, view: View, asset: Asset) -> float:
        usual = view.stake(asset) * (COIN_SHARE if asset.backing else 1.0)
        return self.account.held(asset.symbol) / usual if usual else 0.0

    def funds(self, view: View) -> list[Asset]:
        """The assets that it is kept supplied with: the faucet's, and those behind its market."""
        venue = view.venue
        own = venue.roots(self.market.base)[-1], venue.roots(self.market.quote)[-1]
        return [a for a in venue.assets.values() if a.stake and (a.stake == a.faucet or a in own)]

    def wealth(self, view: View, asset: Asset) -> float:
        """All that it has of an asset, counting collateral and the coins that this backs."""
        account = self.account
        wealth = account.held(asset.symbol)
        for symbol, state in view.coins.items():
            coin = view.venue.assets[symbol]
            if coin.backing == asset.symbol:
                debt, collateral = account.positions.get(symbol, NO_LOAN)
                worth = 0.5 if coin.prediction else 1 / state.feed if state.feed else 0.0
                wealth += collateral + (self.wealth(view, coin) - debt) * worth
                wealth += account.collateral_bids.get(symbol, NO_LOAN).collateral
        return wealth

    def adjust(self, view: View, coin: Asset, debt: float, collateral: float, **fields: Any) -> Op:
        """Changes a position by signed amounts."""
        backing = view.venue.assets[coin.backing or coin.symbol]
        return self.op(
            "adjust_position",
            asset=coin.symbol,
            debt=coin.text(debt),
            collateral=backing.text(collateral),
            **fields,
        )

    def may_borrow(self, view: View, coin: Asset) -> bool:
        """True at most every two seconds, so that the last change has shown in the account."""
        state = view.coins[coin.symbol]
        if state.settled or not (state.feed or coin.prediction):
            return False
        if view.time < self._borrow_at.get(coin.symbol, 0):
            return False
        self._borrow_at[coin.symbol] = view.time + 2000
        return True

    def keep_coins(self, view: View, coin: Asset, wanted: float) -> list[Op]:
        """Borrows or repays to hold about `wanted` of a smartcoin, at a safe ratio."""
        if coin.backing is None or not self.may_borrow(view, coin):
            return []
        account = self.account
        cover = _cover(view, coin)
        debt, collateral = account.positions.get(coin.symbol, NO_LOAN)
        spare = account.free.get(coin.backing, 0.0) * 0.9
        held = account.held(coin.symbol)
        change = 0.0
        if held < wanted * 0.6:
            change = min(wanted - held, (0.8 * (spare + collateral)) / cover - debt)
            change = change if change > wanted * 0.05 else 0.0
        elif held > wanted * 1.4:
            change = -min(debt, account.free.get(coin.symbol, 0.0), held - wanted)
        change = float(coin.text(change))
        if debt and change == -debt:
            return [self.adjust(view, coin, -debt, -collateral)]
        if coin.prediction:
            return [self.adjust(view, coin, change, change)] if change else []
        needed = (debt + change) * cover
        added = min(needed - collateral, spare)
        if not change and -0.25 * needed <= added <= 0.1 * needed:
            return []
        return [self.adjust(view, coin, change, added)]

    def _stock(self, view: View, amounts: Mapping[Asset, float]) -> list[Op]:
        """`keep_coins` for each of these smartcoins, and for those that are their collateral."""
        wanted: dict[Asset, float] = {}
        for side, amount in amounts.items():
            for coin in view.venue.roots(side)[:-1]:
                wanted[coin] = wanted.get(coin, 0.0) + amount
                amount *= _cover(view, coin)
        return [op for coin in wanted for op in self.keep_coins(view, coin, wanted[coin])]

    def _borrow_means(self, view: View) -> list[Op]:
        """Between two smartcoins it would have nothing to pay with."""
        coin = min(self.market.smartcoins, key=lambda each: len(view.venue.roots(each)))
        return self._stock(view, {coin: view.stake(coin) * COIN_SHARE * self.capital})

    def _redeem(self, view: View) -> list[Op]:
        """Holders leave a coin that stays settled, until the bids can cover what is left of it."""
        settled = [symbol for symbol, state in view.coins.items() if state.settled]
        lasting = [view.venue.assets[symbol] for symbol in settled if symbol in self._seen_settled]
        self._seen_settled = settled
        return [
            self.op("settle", asset=coin.symbol, amount=coin.text(free / 2))
            for coin in lasting
            if (free := self.account.free.get(coin.symbol, 0.0)) > 100 * coin.unit
        ]

    def _return_surplus(self, view: View, treasury: "Trader") -> list[Op]:
        """Winnings go back to the treasury, which uses them to top up the traders who lose."""
        ops = []
        for asset in view.venue.assets.values():
            if not asset.stake:
                continue
            wealth, capital = self.wealth(view, asset), asset.stake * self.capital
            surplus = min(wealth - capital, self.account.free.get(asset.symbol, 0.0) / 2)
            if wealth > capital * WEALTH_MAX and surplus > max(capital * 0.05, asset.unit):
                amount = asset.text(surplus)
                ops.append(self.op("transfer", to=treasury.name, asset=asset.symbol, amount=amount))
        return ops


def _cover(view: View, coin: Asset) -> float:
    """The collateral that a careful borrower puts up for one coin."""
    feed = view.coins[coin.symbol].feed or 1.0
    return 1.0 if coin.prediction else coin.opening_ratio * SAFETY / feed
