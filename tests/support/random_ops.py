"""Seeded geneses and wire operations of every kind, steered so that the rare rules come up.

    flow = RandomFlow(seed)
    flow.genesis                    # a plain dict, with a faucet
    time, ops = flow.next_block()   # plain dicts, `register` among them unless registering=False

The flow steers by an engine of its own. A consumer that drops or reorders operations only sees
more refusals. To steer by another engine instead, call `flow.operation(engine.state)`.
"""

from fractions import Fraction
from itertools import combinations
from random import Random
from typing import Any

from fairfill.engine import Engine
from fairfill.engine.book import Market, Order
from fairfill.engine.ledger import Account, Asset
from fairfill.engine.numbers import LIMIT, format_amount
from fairfill.engine.rules import BlockParams
from fairfill.engine.smartcoins.coin import Coin
from fairfill.engine.state import State
from fairfill.files.genesis_file import genesis_from
from fairfill.wire.reading import read_operation

Op = dict[str, Any]

START = 1_700_000_000_000
TRADERS = ("ann", "bob", "cat", "dan")
FEEDERS = ("oracle", "seer", "sibyl")
OPERATOR = "mint"
PLAIN = ("CORE", "GOLD", "IRON")
# The units in a typical order: from where rounding decides everything, to the edge of 2^63.
SCALES = (4, 30, 30, 1_000, 10**7, 2**55)
EXTREMES = ("1", "2", str(2**63 - 1), f"1/{2**63 - 1}", f"{2**63 - 1}/{2**63 - 2}", "0.000001")
NONSENSE = ("", "0", "-1", "1e3", "1/0", "0.0000000000001", str(2**63), "market", "nobody", "é")
# A "stop" is a `place` that waits.
WEIGHTS = {
    "place": 40,
    "stop": 7,
    "place_oco": 3,
    "cancel": 4,
    "amend": 10,
    "cancel_all": 1,
    "transfer": 3,
    "swap": 6,
    "adjust_position": 16,
    "publish_feed": 10,
    "settle": 5,
    "global_settle": 0.4,
    "bid_collateral": 3,
    "register": 0.5,
    "create_asset": 0.2,
    "create_market": 0.5,
    "set_market": 1.5,
    "grant": 1,
    "set_faucet": 0.2,
    "start_round": 0.3,
    "set_account": 0.5,
}


def random_genesis(rng: Random, scale: int) -> dict[str, Any]:
    """Three plain assets, USD backed by CORE, EUR by CORE or USD, and the prediction market YES."""
    digits = rng.choice([(0,), (0, 1, 2), (0, 2, 5, 8, 12)])
    precision = {symbol: rng.choice(digits) for symbol in (*PLAIN, "USD", "EUR")}
    precision["YES"] = precision["CORE"]
    backing = {"USD": "CORE", "EUR": rng.choice(["CORE", "USD"]), "YES": "CORE"}
    assets = []
    for symbol in precision:
        asset: dict[str, Any] = {"symbol": symbol, "precision": precision[symbol], "issuer": "mint"}
        if rng.random() < 0.4:
            asset["maker_fee"] = rng.choice(["0", "0.001", "0.1"])
            asset["taker_fee"] = rng.choice(["0.002", "0.25", "1"])
        if symbol in backing:
            asset |= _random_coin(rng) | {"backing": backing[symbol], "prediction": symbol == "YES"}
        assets.append(asset)
    rng.shuffle(assets)

    pairs = [(*pair, "cap4") for pair in combinations(PLAIN, 2)]
    pairs[-1] = (*pairs[-1][:2], "bsip35")
    pairs.append(("USD", "GOLD", rng.choice(["cap4", "bsip35"])))
    pairs += [
        (coin, backing[coin], "bsip35") for coin in backing if coin == "USD" or rng.random() < 0.7
    ]
    markets = []
    for *pair, rounding in pairs:
        base, quote = rng.sample(pair, 2)
        decimals = rng.choice([0, 2, 8, 8])
        markets.append(
            {"base": base, "quote": quote, "rounding": rounding, "price_decimals": decimals}
        )
        if rng.random() < 0.25:
            markets[-1] |= _random_limits(rng, precision[base], precision[quote])
            if "tick_size" in markets[-1]:
                del markets[-1]["price_decimals"]
    purse = {symbol: format_amount(scale * 40, precision[symbol]) for symbol in PLAIN}
    return {
        "time": START,
        "maintenance_interval": rng.choice([5, 30]),
        "assets": assets,
        "markets": markets,
        "accounts": [{"name": name, "balances": purse} for name in TRADERS]
        + [{"name": name} for name in ("mint", *FEEDERS)],
        "faucet": purse,
        "operator": OPERATOR,
    }


def _random_limits(rng: Random, base_digits: int, quote_digits: int) -> dict[str, Any]:
    """Loose enough, for assets that are worth about the same by the unit."""
    one = Fraction(10**base_digits, 10**quote_digits)
    limits = {
        "tick_size": format_amount(10**base_digits, quote_digits + rng.choice([1, 2])),
        "lot_size": format_amount(rng.choice([2, 2, 7]), base_digits),
        "min_total": format_amount(3, quote_digits),
        "price_band": rng.choice(["1.25", "10/3"]),
        "opening_price": str(one),
    }
    return {field: value for field, value in limits.items() if rng.random() < 0.5}


def _random_coin(rng: Random) -> dict[str, Any]:
    feeders = list(FEEDERS[: rng.choice([1, 1, 2, 3])])
    maintenance, squeeze = rng.choice([("1.75", "1.1")] * 3 + [("2", "1.5"), ("1.2", "1.2")])
    return {
        "feeders": feeders,
        "min_feeds": rng.randint(1, min(2, len(feeders))),
        "feed_lifetime": rng.choice([20, 86_400, 86_400]),
        "maintenance_ratio": maintenance,
        "squeeze_ratio": squeeze,
        "initial_ratio": rng.choice([maintenance, maintenance, "1.01", "2.1"]),
        "settle_delay": rng.choice([0, 2, 10]),
        "settle_offset": rng.choice(["0", "0", "0.01", "0.01", "0.3", "1"]),
        "settle_volume": rng.choice(["1", "1", "0.2", "0.02"]),
    }


class RandomFlow:
    """`wildness` is the share of extreme or unreadable values.

    `as_node` adds the fields that only a node may set. `weights` replaces some of `WEIGHTS`.
    """

    def __init__(
        self,
        seed: int,
        registering: bool = True,
        as_node: bool = False,
        wildness: float = 0.02,
        weights: dict[str, float] | None = None,
    ) -> None:
        self.rng = rng = Random(seed)
        self.as_node, self.wildness = as_node, wildness
        self.weights = WEIGHTS | (weights or {}) | ({} if registering else {"register": 0})
        self.scale = rng.choice(SCALES)
        self.genesis = random_genesis(rng, self.scale)
        self.engine = Engine(genesis_from(self.genesis, "the random genesis"))
        self.time = START
        # What one unit of each asset is thought to be worth. Feeds move it.
        self.worth = {
            symbol: Fraction(rng.randint(1, 9), rng.randint(1, 4))
            for symbol in self.engine.state.assets
        }
        self.worth["YES"] = self.worth["CORE"] / 2

    def next_time(self) -> int:
        self.time += self.rng.choice([0, 100, 100, 1_000, 1_000, 4_000])
        return self.time

    def next_block(self, ops_max: int = 12) -> tuple[int, list[Op]]:
        self.engine.begin_block(BlockParams(self.next_time()))
        ops = []
        for _ in range(self.rng.randint(0, ops_max)):
            ops.append(self.operation(self.engine.state))
            self.engine.apply(read_operation(ops[-1]))
        self.engine.end_block()
        return self.time, ops

    def operation(self, state: State) -> Op:
        rng = self.rng
        for symbol in state.assets:
            self.worth.setdefault(symbol, Fraction(1))
        (kind,) = rng.choices(list(self.weights), list(self.weights.values()))
        traders = [name for name in state.accounts if name not in FEEDERS]
        owner = state.accounts[rng.choice(traders)]
        op = {"op": kind, "account": owner.name} | getattr(self, f"_{kind}")(state, owner)
        fields = [field for field in op if field not in ("op", "account", "legs", "balances")]
        if fields and rng.random() < self.wildness:
            op[rng.choice(fields)] = rng.choice(NONSENSE)
        return op

    def _maybe(self, chance: float, **fields: Any) -> Op:
        return fields if self.rng.random() < chance else {}

    def _units(self) -> int:
        if self.rng.random() < self.wildness:
            return self.rng.choice([1, 2, self.scale * 40, LIMIT // 2, LIMIT - 1])
        return self.rng.randint(1, self.scale * self.rng.choice([1, 1, 2, 6]))

    def _amount(self, asset: Asset, units: int | Fraction | None = None) -> str:
        units = self._units() if units is None else int(units)
        return "-" * (units < 0) + format_amount(abs(units), asset.precision)

    def _spell(self, base: Asset, quote: Asset, per_unit: Fraction) -> str:
        if self.rng.random() < self.wildness:
            return self.rng.choice(EXTREMES)
        finest = self.rng.choice([4, 4, 30, 10_000])
        price = (per_unit.limit_denominator(finest) or Fraction(1, finest)) * base.unit / quote.unit
        return f"{price.numerator}/{price.denominator}"

    def _price(self, market: Market, buying: bool) -> str:
        fair = self.worth[market.base.symbol] / self.worth[market.quote.symbol]
        eagerness = Fraction(self.rng.choice([70, 85, 90, 95, 100, 100, 105, 115, 130]), 100)
        price = self._spell(market.base, market.quote, fair * eagerness ** (1 if buying else -1))
        return self._on_tick(market, Fraction(price))

    def _on_tick(self, market: Market, price: Fraction) -> str:
        if market.limits and market.limits.tick and self.rng.random() < 0.95:
            tick = Fraction(market.limits.tick.n, market.limits.tick.d)
            price = max(1, price // tick) * tick
        return f"{price.numerator}/{price.denominator}"

    def _trigger(self, market: Market, buying: bool) -> Op:
        """Mostly a little beyond the last trade, so that it is taken and soon fires."""
        rng, field = self.rng, self.rng.choice(["stop_loss", "take_profit"])
        last = Fraction(market.last_price or self._price(market, buying))
        away = Fraction(rng.choice([95, 100, 102, 102, 105, 105, 110, 120]), 100)
        price = {
            field: self._on_tick(
                market, last * away ** (1 if buying == (field == "stop_loss") else -1)
            )
        }
        trail = {"trail": rng.choice(["0.01", "0.05", "0.05", "0.2", "1/3"])}
        return rng.choice([price, price, trail, trail, price | trail])

    def _size(self, market: Market, buying: bool) -> Op:
        if buying and self.rng.random() < 0.4:
            return {"total": self._amount(market.quote)}
        units = self._units()
        if market.limits and self.rng.random() < 0.9:
            units -= units % market.limits.lot
        return {"amount": self._amount(market.base, units or 2)}

    def _coin(self, state: State) -> Coin:
        return state.coins[
            self.rng.choice(["USD", "USD", "USD", "EUR", "EUR", "YES", *list(state.coins)[3:]])
        ]

    def _holder(self, state: State, asset: Asset, fallback: Account) -> Account:
        holders = [account for account in state.accounts.values() if account.free(asset)]
        return self.rng.choice(holders or [fallback])

    def _some_order(self, state: State) -> tuple[Order | None, Op]:
        resting = [order for side in state.sides.values() for order in side.orders()]
        resting += sorted(state.waiting_orders(), key=lambda order: order.id)[-5:]
        if not resting or self.rng.random() < 0.05:
            return None, {"order_id": self.rng.randint(1, state.last_order_id + 1)}
        order = self.rng.choice(resting)
        if order.client_id is not None:
            return order, {"account": order.owner.name, "client_id": order.client_id}
        return order, {"account": order.owner.name, "order_id": order.id}

    def _place(self, state: State, owner: Account) -> Op:
        rng, coin = self.rng, self._coin(state)
        market = rng.choice(list(state.listed.values()))
        side = rng.choice([market.bids, market.asks])
        if coin.bids.market.listed and rng.random() < (0.7 if coin.called else 0.15):
            market, side = coin.bids.market, coin.bids
        op = {
            "account": self._holder(state, side.offered, owner).name,
            "market": market.name,
            "side": side.name,
            "price": self._price(market, side.is_buy),
        }
        op |= self._size(market, side.is_buy)
        op |= self._maybe(0.3, tif=rng.choice(["gtc", "ioc", "fok", "fok", "post_only"]))
        op |= self._maybe(0.08, price="market", tif=rng.choice(["ioc", "fok"]))
        op |= self._maybe(0.4, client_id=f"c-{rng.randrange(60)}")
        op |= self._maybe(0.1, expires=state.now + rng.choice([-1, 0, 1_000, 10_000]))
        op |= self._maybe(
            0.25, stp=rng.choice(["allow", "cancel_taker", "cancel_maker", "cancel_both"])
        )
        op |= self._maybe(0.2 * self.as_node, session=rng.randint(1, 3))
        return op | self._as_node(0.2, details={"is_strict": True})

    def _as_node(self, chance: float, **fields: Any) -> Op:
        return self._maybe(chance, **fields) if self.as_node else {}

    def _stop(self, state: State, owner: Account) -> Op:
        op = self._place(state, owner) | {"op": "place"}
        op |= self._maybe(0.3, price="market", tif=self.rng.choice(["ioc", "ioc", "fok"]))
        return op | self._trigger(state.markets[op["market"]], op["side"] == "buy")

    def _place_oco(self, state: State, owner: Account) -> Op:
        rng, order = self.rng, self._place(state, owner)
        market, buying = state.markets[order["market"]], order["side"] == "buy"
        waits = {field: order[field] for field in ("price", "tif", "client_id") if field in order}
        other = {"price": self._price(market, buying)} | self._maybe(
            0.3, **self._trigger(market, buying)
        )
        op = {
            field: order[field]
            for field in ("account", "market", "side", "session")
            if field in order
        }
        legs = rng.sample([waits | self._trigger(market, buying), other], 2)
        details = {"pair": f"p-{market.name}", "stp": order.get("stp"), "is_strict": True}
        return op | self._size(market, False) | {"legs": legs} | self._as_node(0.5, details=details)

    def _cancel(self, state: State, owner: Account) -> Op:
        return self._some_order(state)[1] | self._as_node(0.2, alias="gone")

    def _amend(self, state: State, owner: Account) -> Op:
        order, op = self._some_order(state)
        if order is None:
            return op | {"price": "1"}
        op |= self._as_node(0.3, rename=f"c-{order.id % 60}")
        market, buying = order.side.market, order.side.is_buy
        price, size = {"price": self._price(market, buying)}, self._size(market, buying)
        field, asset = ("total", market.quote) if order.by_total else ("amount", market.base)
        shrunk = {field: self._amount(asset, self.rng.randint(1, order.size))}
        if order.terms.stop is not None and self.rng.random() < 0.4:
            return op | self._trigger(market, buying)
        return op | self.rng.choice([price, size, price | size, shrunk])

    def _cancel_all(self, state: State, owner: Account) -> Op:
        return self._maybe(0.7, market=self.rng.choice(list(state.listed)))

    def _transfer(self, state: State, owner: Account) -> Op:
        asset = self.rng.choice(list(state.assets.values()))
        return {
            "account": self._holder(state, asset, owner).name,
            "to": self.rng.choice(TRADERS),
            "asset": asset.symbol,
            "amount": self._amount(asset),
        }

    def _swap(self, state: State, owner: Account) -> Op:
        rng = self.rng
        path = [rng.choice(PLAIN)]
        for _ in range(rng.choice([1, 1, 2, 3])):
            onward = [
                asked
                for (offered, asked), side in state.sides.items()
                if offered == path[-1] and asked not in path and side.market.cap4
            ]
            path += rng.sample(onward, min(1, len(onward)))
        first, last = state.assets[path[0]], state.assets[path[-1]]
        units, loose = self._units() // 3 + 1, rng.random() < 0.8
        op = {"path": path} | self._maybe(0.3, to=rng.choice(TRADERS))
        if rng.random() < 0.5:
            least = self._amount(last, 1 if loose else None)
            return op | {"send": self._amount(first, units), "min_receive": least}
        most = self._amount(first, LIMIT - 1 if loose else units)
        return op | {"receive": self._amount(last, units), "max_send": most}

    def _adjust_position(self, state: State, owner: Account) -> Op:
        rng, coin = self.rng, self._coin(state)
        owner = self._holder(state, coin.backing, owner)
        old = coin.positions.get(owner.name)
        owed, held = (0, 0) if old is None else (old.debt, old.collateral)
        debt = rng.choice([self._units(), self._units(), 0, -owed // 2, -owed]) or self._units()
        if old is not None and rng.random() < 0.2:
            debt = 0
        ratio = Fraction(coin.maintenance_ratio.n, coin.maintenance_ratio.d)
        ratio *= Fraction(rng.choice([50, 90, 102, 102, 110, 125, 125, 160]), 100)
        feed = Fraction(1) if coin.feed is None else Fraction(coin.feed.n, coin.feed.d)
        collateral = debt if coin.prediction else -(-(owed + debt) * ratio // feed) - held
        return {
            "account": owner.name,
            "asset": coin.symbol,
            "debt": self._amount(coin.asset, debt),
            "collateral": self._amount(coin.backing, collateral),
        } | self._maybe(0.4, target_ratio=rng.choice(["0", "1.8", "2", "3", "7/3"]))

    def _publish_feed(self, state: State, owner: Account) -> Op:
        rng, coin = self.rng, self._coin(state)
        moves = [60, 70, 80, 100] if coin.settled else [85, 90, 95, 100, 105, 110, 120, 140]
        worth = self.worth[coin.symbol] * rng.choice(moves) / 100
        # Bounded, so that the debts of a long run stay within reach of the traders' purses.
        if Fraction(1, 30) < worth < 30 and not coin.prediction:
            self.worth[coin.symbol] = worth.limit_denominator(1_000)
        price = self.worth[coin.backing.symbol] / self.worth[coin.symbol]
        return {
            "account": rng.choice(sorted(coin.feeders)) if rng.random() < 0.97 else owner.name,
            "asset": coin.symbol,
            "price": self._spell(coin.backing, coin.asset, price),
        }

    def _settle(self, state: State, owner: Account) -> Op:
        coin = self._coin(state)
        owner = self._holder(state, coin.asset, owner)
        free = owner.free(coin.asset)
        units = self.rng.choice([1, free // 4, free // 2, free, free + 1]) or 1
        amount = self._amount(coin.asset, units)
        return {"account": owner.name, "asset": coin.symbol, "amount": amount}

    def _global_settle(self, state: State, owner: Account) -> Op:
        rng, coin = self.rng, self._coin(state)
        price = self.worth[coin.backing.symbol] / self.worth[coin.symbol]
        price *= rng.choice([Fraction(1, 3), Fraction(1, 2), 1, 2])
        op = {"asset": coin.symbol, "price": self._spell(coin.backing, coin.asset, price)}
        return op | self._maybe(0.9, account="mint") | self._maybe(0.2, price="1/0")

    def _bid_collateral(self, state: State, owner: Account) -> Op:
        rng = self.rng
        settled = [coin for coin in state.coins.values() if coin.settled]
        coin = rng.choice([*settled, *settled, self._coin(state)])
        debt = coin.asset.supply * rng.choice([0, 3, 6, 6, 12]) // 10
        collateral = debt * self.worth[coin.symbol] / self.worth[coin.backing.symbol]
        return {
            "asset": coin.symbol,
            "debt": self._amount(coin.asset, debt),
            "collateral": self._amount(coin.backing, collateral * rng.choice([1, 4, 8]) // 4 + 1),
        }

    def _register(self, state: State, owner: Account) -> Op:
        number = self.rng.randrange(4)
        return {"account": f"new-{number}", "exempt": number < 2}

    def _as_operator(self, **fields: Any) -> Op:
        return self._maybe(0.95, account=OPERATOR) | fields

    def _start_round(self, state: State, owner: Account) -> Op:
        return self._as_operator() | self._maybe(0.5, reset=True)

    def _set_account(self, state: State, owner: Account) -> Op:
        suspended = [name for name, account in state.accounts.items() if account.suspended]
        return self._as_operator(holder=(suspended or [owner.name])[0], suspended=not suspended)

    def _create_asset(self, state: State, owner: Account) -> Op:
        rng = self.rng
        digits = state.assets["CORE"].precision
        op = self._as_operator(symbol=f"N{rng.randrange(3)}", precision=digits, issuer="mint")
        op |= self._maybe(0.3, taker_fee="0.1")
        return op | self._maybe(0.4, backing="CORE", **_random_coin(rng))

    def _create_market(self, state: State, owner: Account) -> Op:
        """Often that of a smartcoin which has had none."""
        rng = self.rng
        pairs = [(c.asset, c.backing) for c in state.coins.values() if not c.bids.market.listed]
        pairs.append((list(state.assets.values())[-1], state.assets[rng.choice(PLAIN)]))
        base, quote = rng.sample(rng.choice(pairs), 2)
        op = self._as_operator(base=base.symbol, quote=quote.symbol)
        op |= self._maybe(0.2, rounding="cap4") | self._maybe(0.3, opens_in=3)
        return op | self._maybe(0.3, **_random_limits(rng, base.precision, quote.precision))

    def _set_market(self, state: State, owner: Account) -> Op:
        rng, markets = self.rng, list(state.listed.values())
        if (
            halted := [market for market in markets if not market.is_open()]
        ) and rng.random() < 0.8:
            opening = rng.choice([{"status": "open"}, {"opens_in": rng.choice([0, 2, 9])}])
            return self._as_operator(market=rng.choice(halted).name, **opening)
        market = rng.choice(markets)
        limits = _random_limits(rng, market.base.precision, market.quote.precision)
        pauses = [{"status": "halted"}, {"status": rng.choice(["halted", "post_only"])}]
        changes = rng.choice([*pauses, limits, dict.fromkeys(limits)])
        return self._as_operator(market=market.name, **changes)

    def _grant(self, state: State, owner: Account) -> Op:
        asset = self.rng.choice([*state.assets.values(), list(state.assets.values())[-1]])
        return self._as_operator(to=owner.name, asset=asset.symbol, amount=self._amount(asset))

    def _set_faucet(self, state: State, owner: Account) -> Op:
        assets = [state.assets[symbol] for symbol in self.rng.sample(PLAIN, 2)]
        return self._as_operator(balances={a.symbol: self._amount(a) for a in assets})
