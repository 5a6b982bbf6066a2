"""A slow matcher that is easy to believe: fractions, plain lists, and no undo log.

It copies a state, takes one operation, and says what the state should then be. A refusal is an
exception, after which the copy is thrown away. It shares no arithmetic with the engine.
"""

from copy import deepcopy
from dataclasses import dataclass, field, replace
from fractions import Fraction
from itertools import pairwise, product
from math import ceil, floor, inf
from typing import Any

from fairfill.engine.numbers import Ratio
from fairfill.engine.state import State
from fairfill.engine.stops.stop import FIRED, PRICE_UNMET
from fairfill.engine.stops.watch import extreme_of

STOP_FIELDS = {"stop_loss", "take_profit", "trail"}


class Refused(Exception):
    pass


@dataclass
class Wait:
    buying: bool
    price: Fraction | None  # until it is met
    is_loss: bool
    trail: Fraction | None
    extreme: Fraction | None = None
    is_held: bool = False  # fired, in a market that is not open
    met: Any = field(default=None, compare=False)  # the stop price that began its trailing

    def is_met_by(self, price: Fraction) -> bool:
        return price >= self.price if self.is_loss == self.buying else price <= self.price

    def fires_at(self) -> Fraction | None:
        if self.trail is None:
            return self.price
        return self.extreme and self.extreme * (1 + self.trail if self.buying else 1 - self.trail)

    def fires_on(self, price: Fraction) -> bool:
        if self.is_held or (self.price and not self.is_met_by(price)):
            return False
        if self.trail is None:
            return True
        self.price = None
        self.extreme = (min if self.buying else max)(price, self.extreme or price)
        return price >= self.fires_at() if self.buying else price <= self.fires_at()


@dataclass
class Offer:
    id: int
    owner: str
    sells: str
    buys: str
    rate: Fraction  # units bought per unit sold; 0 at any price
    left: int
    size: int
    by_amount: bool  # a buy whose size counts what it receives
    capped: bool
    tif: str = "gtc"
    stp: str | None = None
    client_id: str | None = None
    paid: int = 0
    received: int = 0
    oco: int | None = None
    stop: Wait | None = None  # while it waits
    buying: bool = False
    lot: int = 1
    is_exempt: bool = False
    pair: str | None = None  # the name of its pair
    is_strict: bool = field(default=False, compare=False)

    @property
    def wants(self) -> float:
        return self.size - self.received if self.capped else inf

    @property
    def spent(self) -> bool:
        if self.lot > 1:
            return self.amount_at(self.price) * (1 if self.buying else self.rate) < 1
        return self.wants == 0 or self.left * self.rate < 1

    @property
    def price(self) -> Fraction:
        return 1 / self.rate if self.buying else self.rate

    def amount_at(self, price: Fraction, wants: float = inf) -> int:
        """The whole lots that it could trade, in units of the base."""
        most = min(self.left / price, self.wants, wants) if self.buying else self.left
        return floor(most) if self.is_exempt else most // self.lot * self.lot


@dataclass
class Loan:
    owner: str
    debt: int
    collateral: int
    target: Fraction | None
    age: int


def exact(ratio: Ratio | None) -> Any:
    return None if ratio is None else Fraction(ratio.n, ratio.d)


def need(condition: Any) -> None:
    if not condition:
        raise Refused


def lot_of(market: Any) -> int:
    return market.limits.lot if market.limits else 1


def offer_of(order: Any) -> Offer:
    side, terms, stop = order.side, order.terms, order.terms.stop
    rate, by_amount = Fraction(order.price.n, order.price.d), side.is_buy and not order.by_total
    pair = side.offered.symbol, side.asked.symbol
    offer = Offer(
        order.id, order.owner.name, *pair, rate, order.left, order.size, by_amount, order.capped
    )
    offer.tif, offer.stp, offer.client_id = terms.tif, terms.stp, order.client_id
    offer.paid, offer.received, offer.oco = order.paid, order.received, stop and stop.oco
    offer.buying, offer.lot = side.is_buy, lot_of(side.market)
    offer.is_exempt = order.owner.exempt
    offer.pair, offer.is_strict = terms.details and terms.details.pair, terms.is_strict()
    if order.level is None:
        trigger = stop.trigger
        price = exact(trigger.price) if stop.phase == PRICE_UNMET else None
        offer.stop = Wait(
            side.is_buy, price, trigger.is_loss, exact(trigger.trail), exact(extreme_of(order))
        )
        offer.stop.met = exact(trigger.price), trigger.is_loss
        offer.stop.is_held = stop.phase == FIRED
    return offer


def taken_whole(rate: Fraction, worth: Any) -> tuple[int, int]:
    """What a `cap4` order pays and gets when a larger one takes it. `worth` is in what it buys."""
    if rate > 1:
        return floor(worth / rate), floor(floor(worth / rate) * rate)
    return ceil(floor(worth) / rate), floor(worth)


def is_fair(rate: Fraction, pays: int, gets: int) -> bool:
    return abs(gets - pays * rate) <= pays * rate / 100


def trimmed(offer: Offer, wants: float) -> int:
    pays, gets = taken_whole(offer.rate, min(offer.left * offer.rate, wants))
    if offer.lot > 1:
        amount = offer.amount_at(offer.price, wants)
        worth = amount * offer.price
        pays, gets = (ceil(worth), amount) if offer.buying else (amount, floor(worth))
    return pays if is_fair(offer.rate, pays, gets) else 0


class Twin:
    def __init__(self, state: State) -> None:
        self.state = state
        self.last_rate = Fraction(0)
        # The taker, what it paid, the maker, what it paid, the market and the price.
        self.trades: list[tuple[str, int, str, int, str, Fraction]] = []
        self.last = {
            name: Fraction(market.last_price or 0) for name, market in state.markets.items()
        }
        # As if each leg of a pair locked its own funds. See `available`.
        self.free = {
            (name, balance.asset.symbol): balance.free
            for name, account in state.accounts.items()
            for balance in account.every_balance(state.assets.values())
        }
        self.book = [offer_of(order) for side in state.sides.values() for order in side.orders()]
        self.waiting = [offer_of(order) for order in state.waiting_orders()]
        for key in {(offer.owner, offer.sells) for offer in self.waiting if offer.oco}:
            self.free[key] -= self.shared(*key)
        self.loans = {
            symbol: [
                Loan(name, held.debt, held.collateral, exact(held.target), held.age)
                for name, held in sorted(coin.positions.items())
            ]
            for symbol, coin in state.coins.items()
        }
        self.feeds = {symbol: exact(coin.feed) for symbol, coin in state.coins.items()}

    def picture(self) -> tuple[Any, ...]:
        book = sorted(self.book, key=lambda offer: (offer.sells, offer.buys, offer.rate))
        return (
            self.free,
            book,
            sorted(self.waiting, key=lambda offer: offer.id),
            self.loans,
            self.last,
        )

    def partner(self, offer: Offer) -> Offer | None:
        return next((other for other in self.book + self.waiting if other.id == offer.oco), None)

    def shared(self, owner: str, symbol: str) -> int:
        return sum(
            min(offer.left, other.left)
            for offer in self.book + self.waiting
            if (offer.owner, offer.sells) == (owner, symbol)
            and (other := self.partner(offer))
            and other.id < offer.id
        )

    def available(self, owner: str, symbol: str) -> int:
        return self.free[owner, symbol] + self.shared(owner, symbol)

    def market(self, offer: Offer) -> str:
        return self.state.sides[offer.sells, offer.buys].market.name

    def quoted(self, offer: Offer, rate: Fraction) -> Fraction:
        side = self.state.sides[offer.sells, offer.buys]
        return (1 / rate if side.is_buy else rate) * side.market.base.unit / side.market.quote.unit

    def limit(self, offer: Offer, field: str) -> Fraction:
        return Fraction(getattr(self.state.market_specs[self.market(offer)], field) or 0)

    def status(self, offer: Offer) -> str:
        return self.state.market_specs[self.market(offer)].status or "open"

    def reference(self, offer: Offer) -> Fraction:
        return self.last[self.market(offer)] or self.limit(offer, "opening_price")

    def check_limits(self, offer: Offer, repriced: bool = True, resized: bool = True) -> None:
        need(self.status(offer) != "halted" and not self.state.accounts[offer.owner].suspended)
        if offer.is_exempt:
            return
        side, reference = self.state.sides[offer.sells, offer.buys], self.reference(offer)
        tick, lot, band = (self.limit(offer, f) for f in ("tick_size", "lot_size", "price_band"))
        price = self.quoted(offer, offer.rate) if offer.rate else reference
        if offer.rate and repriced:
            need(not tick or price % tick == 0)
            need(not (band and reference) or reference / band <= price <= reference * band)
        worth = Fraction(offer.size, side.market.quote.unit)
        if offer.by_amount or not side.is_buy:
            amount = Fraction(offer.size, side.market.base.unit)
            need(not (lot and resized) or amount % lot == 0)
            worth = amount * price or inf
        need(not (repriced or resized) or worth >= self.limit(offer, "min_total"))

    def worst_rate(self, offer: Offer) -> Fraction:
        band, reference = self.limit(offer, "price_band"), self.reference(offer)
        if offer.rate or not (band and reference):
            return offer.rate
        buying = self.state.sides[offer.sells, offer.buys].is_buy
        return self.rate(reference * band if buying else reference / band, offer.sells, offer.buys)

    def units(self, text: str, symbol: str) -> int:
        return int(Fraction(text) * self.state.assets[symbol].unit)

    def is_cap4(self, offer: Offer) -> bool:
        return self.state.sides[offer.sells, offer.buys].market.cap4

    def rate(self, price: str, sells: str, buys: str) -> Fraction:
        side = self.state.sides[sells, buys]
        per_unit = Fraction(price) * side.market.quote.unit / side.market.base.unit
        return 1 / per_unit if side.is_buy else per_unit

    def best(self, sells: str, buys: str) -> Offer | None:
        queue = [offer for offer in self.book if (offer.sells, offer.buys) == (sells, buys)]
        return min(queue, key=lambda offer: offer.rate, default=None)

    def maker_for(self, taker: Offer) -> Offer | None:
        maker = self.best(taker.buys, taker.sells)
        return maker if maker and maker.rate * taker.rate <= 1 else None

    def resize(self, offer: Offer, left: int) -> None:
        self.free[offer.owner, offer.sells] += offer.left - left
        offer.left = left

    def lift(self, offer: Offer) -> None:
        self.resize(offer, 0)
        self.book = [other for other in self.book if other is not offer]
        self.waiting = [other for other in self.waiting if other is not offer]

    def cancel_partner(self, offer: Offer) -> None:
        if other := self.partner(offer):
            self.lift(other)

    def close(self, offer: Offer) -> None:
        self.cancel_partner(offer)
        self.lift(offer)

    def record(
        self, taker: str, pays: int, maker: str, gets: int, offer: Offer, rate: Fraction
    ) -> None:
        self.last[self.market(offer)] = price = self.quoted(offer, rate)
        self.trades.append((taker, pays, maker, gets, self.market(offer), price))

    def fill(self, offer: Offer, pays: int, gets: int, role: str) -> None:
        asset = self.state.assets[offer.buys]
        fee = 0 if self.is_cap4(offer) else floor(gets * exact(getattr(asset, f"{role}_fee")))
        self.cancel_partner(offer)
        offer.left -= pays
        offer.paid += pays
        offer.received += gets
        self.free[offer.owner, offer.buys] += gets - fee
        self.free[asset.issuer.name, offer.buys] += fee

    def trade(self, taker: Offer, taker_pays: int, maker: Offer, maker_pays: int) -> None:
        if taker_pays:
            self.fill(taker, taker_pays, maker_pays, "taker")
            self.fill(maker, maker_pays, taker_pays, "maker")
            self.record(taker.owner, taker_pays, maker.owner, maker_pays, maker, maker.rate)

    def match_lots(self, taker: Offer, maker: Offer) -> bool:
        wanted, offered = (offer.amount_at(maker.price) for offer in (taker, maker))
        done = wanted < offered or (wanted == offered and not self.is_cap4(taker))
        amount, smaller = (wanted, taker) if done else (offered, maker)
        total = (ceil if smaller.buying else floor)(amount * maker.price)
        maker_pays, taker_pays = (total, amount) if maker.buying else (amount, total)
        if not self.is_cap4(taker):
            self.trade(taker, taker_pays if maker_pays else 0, maker, maker_pays)
            if maker.spent:
                self.close(maker)
            return done
        if is_fair(maker.rate, maker_pays, taker_pays):
            self.trade(taker, taker_pays, maker, maker_pays)
        self.resize(maker, trimmed(maker, inf) if done else 0)
        if maker.left == 0:
            self.close(maker)
        return done

    def match_bsip35(self, taker: Offer, maker: Offer) -> bool:
        done = taker.left <= maker.left * maker.rate
        if done:
            maker_pays = floor(taker.left / maker.rate)
            taker_pays = ceil(maker_pays * maker.rate)
        else:
            taker_pays = floor(maker.left * maker.rate)
            maker_pays = ceil(taker_pays / maker.rate)
        if maker_pays > taker.wants:
            maker_pays, taker_pays = taker.wants, ceil(taker.wants * maker.rate)
        if taker_pays > maker.wants:
            maker_pays, taker_pays, done = ceil(maker.wants / maker.rate), maker.wants, False
        self.trade(taker, taker_pays, maker, maker_pays)
        if maker.spent:
            self.close(maker)
        return done

    def match_cap4(self, taker: Offer, maker: Offer, mode: str) -> bool:
        rate = maker.rate
        worth = min(taker.left, taker.wants * rate) if taker.capped else taker.left
        larger = maker.left * rate > worth
        if not larger:
            maker_pays, taker_pays = taken_whole(rate, maker.left * rate)
        elif mode == "send":
            maker_pays, taker_pays = floor(worth / rate), taker.left
        elif mode == "receive" or rate > 1:
            maker_pays, taker_pays = floor(worth / rate), ceil(floor(worth / rate) * rate)
        else:
            maker_pays, taker_pays = floor(floor(worth) / rate), floor(worth)
        if mode != "order" or is_fair(rate, maker_pays, taker_pays):
            self.trade(taker, taker_pays, maker, maker_pays)
        self.resize(maker, trimmed(maker, inf) if larger else 0)
        if maker.left == 0:
            self.close(maker)
        return larger

    def call_for(self, bid: Offer) -> tuple[Loan, Fraction] | None:
        """The weakest position and the squeeze price, if it is called and `bid` reaches it."""
        coin, feed = self.state.coins.get(bid.sells), self.feeds.get(bid.sells)
        if not feed or coin.prediction or coin.backing.symbol != bid.buys:
            return None
        squeeze = feed / exact(coin.squeeze_ratio)
        called = [
            loan
            for loan in self.loans[bid.sells]
            if loan.collateral * feed / loan.debt <= exact(coin.maintenance_ratio)
        ]
        if not called or bid.rate * squeeze > 1:
            return None
        return min(
            called, key=lambda loan: (Fraction(loan.collateral, loan.debt), loan.age)
        ), squeeze

    def debt_to_cover(self, symbol: str, loan: Loan, price: Fraction) -> int:
        if loan.target is None:
            return loan.debt
        feed = self.feeds[symbol]
        target = max(loan.target, exact(self.state.coins[symbol].maintenance_ratio))

        def spend(collateral: int) -> tuple[int, int]:
            return floor(collateral * price), ceil(floor(collateral * price) / price)

        def cover(debt: int) -> tuple[int, int]:
            return floor(ceil(debt / price) * price), ceil(debt / price)

        gap, gain = target * loan.debt - loan.collateral * feed, target - feed / price
        low, high = spend(floor(floor(gap / gain) / price)), cover(floor((gap + target) / gain) + 1)
        if high[0] >= loan.debt:
            high = loan.debt, loan.collateral
        while True:
            lot = (
                spend((low[1] + high[1] + 1) // 2) if price > 1 else cover((low[0] + high[0]) // 2)
            )
            if not low[0] < lot[0] < high[0]:
                return high[0]
            if (loan.collateral - lot[1]) * feed > target * (loan.debt - lot[0]):
                high = lot
            else:
                low = lot

    def match_call(self, bid: Offer, loan: Loan, price: Fraction, role: str) -> bool:
        debt = self.debt_to_cover(bid.sells, loan, price)
        collateral, done = ceil(debt / price), debt > bid.left
        if done or collateral > bid.wants:
            collateral = min(floor(bid.left / price), bid.wants)
            debt = ceil(collateral * price)
        if collateral:
            self.fill(bid, debt, collateral, role)
            sides = [(bid.owner, debt), (loan.owner, collateral)][:: 1 if role == "taker" else -1]
            self.record(*sides[0], *sides[1], bid, 1 / price)
            loan.debt -= debt
            loan.collateral -= collateral
        if loan.debt == 0:
            self.free[loan.owner, bid.buys] += loan.collateral
            self.loans[bid.sells].remove(loan)
        return done

    def walk(self, taker: Offer, mode: str = "order") -> str:
        limited = replace(taker, rate=self.worst_rate(taker)) if mode == "order" else taker
        while taker.left and taker.wants:
            maker, call = self.maker_for(limited), self.call_for(limited)
            rates = ([maker.rate] if maker else []) + ([call[1]] if call else [])
            self.last_rate = min(rates, default=self.last_rate)
            if call and (maker is None or maker.rate >= call[1]):
                if taker.stp and call[0].owner == taker.owner:
                    return "self_trade"
                done = self.match_call(taker, *call, "taker")
            elif maker is None:
                return "open"
            elif taker.stp and maker.owner == taker.owner:
                if taker.stp != "cancel_taker":
                    self.close(maker)
                if taker.stp != "cancel_maker":
                    return "self_trade"
                done = False
            elif taker.lot > 1:
                done = self.match_lots(taker, maker)
            elif self.is_cap4(taker):
                done = self.match_cap4(taker, maker, mode)
            else:
                done = self.match_bsip35(taker, maker)
            if done:
                break
        return "done"

    def fund(self, offer: Offer, funds: int) -> None:
        other = self.partner(offer)
        need(funds <= self.available(offer.owner, offer.sells) + (other.left if other else 0))
        self.resize(offer, funds)

    def enter(self, offer: Offer, funds: int) -> None:
        if "post_only" in (offer.tif, self.status(offer)):
            need(offer.tif not in ("ioc", "fok"))
            need(not self.maker_for(offer) and not self.call_for(offer))
        need(funds > 0)
        self.fund(offer, funds)
        end = self.walk(offer)
        at_any_price = offer.rate == 0
        if end == "open" and not at_any_price and self.is_cap4(offer):
            self.resize(offer, trimmed(offer, offer.wants))
            offer.capped = False
        unfinished = end == "open" and (at_any_price or not offer.spent)
        if offer.tif == "fok" and (unfinished or end == "self_trade" or not offer.paid):
            raise Refused
        # A market buy is not filled if it was money, and not rounding, that ran out.
        short = at_any_price and offer.capped and offer.left < offer.wants * self.last_rate
        if offer.tif == "fok" and short and offer.wants >= offer.lot:
            raise Refused
        if offer.is_strict and short and offer.wants >= offer.lot and end == "done":
            raise Refused
        if unfinished and offer.tif in ("gtc", "post_only"):
            self.book.append(offer)
        else:
            self.close(offer)

    def place(self, op: dict[str, Any], ahead: int = 1, oco: int | None = None) -> Offer:
        base, quote = op["market"].split("/")
        sells, buys = (quote, base) if op["side"] == "buy" else (base, quote)
        size = self.units(op["total"], quote) if "total" in op else self.units(op["amount"], base)
        by_amount, owner = op["side"] == "buy" and "amount" in op, op["account"]
        rate = Fraction(0) if op["price"] == "market" else self.rate(op["price"], sells, buys)
        offer = Offer(
            self.state.last_order_id + ahead,
            owner,
            sells,
            buys,
            rate,
            0,
            size,
            by_amount,
            by_amount,
        )
        offer.tif, offer.client_id = op.get("tif", "gtc" if rate else "ioc"), op.get("client_id")
        offer.buying, offer.lot = op["side"] == "buy", lot_of(self.state.markets[op["market"]])
        offer.is_exempt = self.state.accounts[offer.owner].exempt
        details = op.get("details", {})
        stp = op.get("stp") or details.get("stp")
        offer.stp, offer.pair = None if stp == "allow" else stp, details.get("pair")
        offer.is_strict = details.get("is_strict", False)
        if float(op.get("expires", inf)) < self.state.now or (offer.client_id and self.named(op)):
            raise Refused
        self.check_limits(offer)
        offer.oco = oco
        if op.keys() & STOP_FIELDS:
            offer.stop = Wait(op["side"] == "buy", None, False, None)
            self.change_stop(offer, op)
            self.wait(offer)
            return offer
        funds = (ceil(size / rate) if rate else self.available(owner, sells)) if by_amount else size
        if offer.is_strict and offer.tif == "fok":
            need(0 < funds <= self.available(owner, sells) and self.status(offer) == "open")
            self.enter_or_undo(offer, funds)
        else:
            self.enter(offer, funds)
        return offer

    def change_stop(self, offer: Offer, op: dict[str, Any]) -> None:
        stop, last, tick = offer.stop, self.last[self.market(offer)], self.limit(offer, "tick_size")
        price = op.get("stop_loss") or op.get("take_profit")
        given = price and (Fraction(price), "stop_loss" in op)
        if given and (stop.price or given != stop.met):
            stop.price, stop.is_loss, stop.extreme = Fraction(price), "stop_loss" in op, None
            need(not (last and stop.is_met_by(last)) and (not tick or stop.price % tick == 0))
        if "trail" in op:
            stop.trail = Fraction(op["trail"])
            stop.extreme = None if stop.price else stop.extreme or last or None
        if stop.extreme:
            need(last < stop.fires_at() if stop.buying else last > stop.fires_at())

    def check_pair(self, offer: Offer, other: Offer | None) -> None:
        """A stop must lie on the losing side of a leg that takes a profit."""
        losses, gains = [], []
        for leg in filter(None, (offer, other)):
            if leg.stop is None:
                gains.append(self.quoted(leg, leg.rate))
            elif leg.stop.price:
                (losses if leg.stop.is_loss else gains).append(leg.stop.price)
            elif leg.stop.extreme:
                losses.append(leg.stop.fires_at())
        for loss, gain in product(losses, gains):
            need(loss > gain if offer.buying else loss < gain)

    def wait(self, offer: Offer) -> None:
        rate, price = offer.rate, offer.stop.fires_at()
        if not rate and price:
            rate = self.rate(price, offer.sells, offer.buys)
        self.fund(
            offer, offer.size if not offer.by_amount else ceil(offer.size / rate) if rate else 0
        )
        self.waiting.append(offer)

    def place_oco(self, op: dict[str, Any]) -> None:
        last, names = self.state.last_order_id, [leg.get("client_id") for leg in op["legs"]]
        need(names[0] is None or names[0] != names[1])
        pair = op["account"], op.get("details", {}).get("pair", "")
        need(not any((leg.owner, leg.pair) == pair and self.partner(leg) for leg in self.waiting))
        legs = []
        for ahead, leg in enumerate(op["legs"], 1):
            rests = {} if leg.keys() & STOP_FIELDS else {"tif": "post_only"}
            legs.append(self.place(op | leg | rests, ahead, last + 3 - ahead))
        self.check_pair(*legs)
        for leg in legs:
            if self.partner(leg) is None:
                self.lift(leg)

    def run_fired(self) -> None:
        seen, queue = 0, []
        while True:
            for *_, market, price in self.trades[seen:]:
                queue += sorted(
                    offer.id
                    for offer in self.waiting
                    if self.market(offer) == market
                    and offer.id not in queue
                    and offer.stop.fires_on(price)
                )
            seen = len(self.trades)
            if not queue:
                return
            number = queue.pop(0)
            for offer in [offer for offer in self.waiting if offer.id == number]:
                if self.status(offer) != "open":
                    offer.stop.price, offer.stop.extreme, offer.stop.is_held = None, None, True
                else:
                    self.run(offer)

    def run(self, offer: Offer) -> None:
        funds, offer.stop = offer.left, None
        self.close(offer)
        if offer.by_amount and not offer.rate:
            funds = self.available(offer.owner, offer.sells)
        self.enter_or_undo(offer, funds)

    def enter_or_undo(self, offer: Offer, funds: int) -> None:
        may_trade = offer.tif == "fok" or offer.is_strict
        before = deepcopy(vars(self), {id(self.state): self.state}) if may_trade else {}
        try:
            self.enter(offer, funds)
        except Refused:
            vars(self).update(before)

    def named(self, op: dict[str, Any]) -> list[Offer]:
        field, name = ("id", op["order_id"]) if "order_id" in op else ("client_id", op["client_id"])
        return [
            o
            for o in self.book + self.waiting
            if o.owner == op["account"] and getattr(o, field) == name
        ]

    def cancel(self, op: dict[str, Any]) -> None:
        if not self.named(op):
            raise Refused
        self.close(*self.named(op))

    def cancel_all(self, op: dict[str, Any]) -> None:
        for offer in self.book + self.waiting:
            market = self.market(offer)
            if offer.owner == op["account"] and op.get("market", market) == market:
                self.close(offer)

    def amend(self, op: dict[str, Any]) -> None:
        if not self.named(op):
            raise Refused
        (offer,) = self.named(op)
        side = self.state.sides[offer.sells, offer.buys]
        rate, size, by_amount = offer.rate, offer.size, offer.by_amount
        if "rename" in op:
            offer.client_id = None
            need(not self.named({"account": offer.owner, "client_id": op["rename"]}))
            offer.client_id = op["rename"]
        if "price" in op:
            offer.rate = self.rate(op["price"], offer.sells, offer.buys)
        if "amount" in op:
            offer.size = self.units(op["amount"], side.market.base.symbol)
            offer.by_amount = side.is_buy
        if "total" in op:
            offer.size, offer.by_amount = self.units(op["total"], offer.sells), False
        rest = offer.size - (offer.received if offer.by_amount else offer.paid)
        need(offer.stop or not op.keys() & STOP_FIELDS)
        self.check_limits(
            offer, offer.rate != rate, (offer.size, offer.by_amount) != (size, by_amount)
        )
        if not offer.stop and offer.rate != rate:
            self.check_pair(offer, self.partner(offer))
        funds = ceil(rest / offer.rate) if offer.by_amount and offer.rate else rest
        if offer.stop:
            self.change_stop(offer, op)
            if op.keys() & STOP_FIELDS:
                self.check_pair(offer, self.partner(offer))
            self.lift(offer)
            offer.capped = offer.by_amount
            self.wait(offer)
        elif rest <= 0:
            self.close(offer)
        elif (offer.rate, offer.by_amount) == (rate, by_amount) and offer.size <= size:
            self.resize(offer, min(offer.left, funds))
            if self.is_cap4(offer):
                self.resize(offer, trimmed(offer, rest if by_amount else inf))
            if offer.spent:
                self.close(offer)
        else:
            self.lift(offer)
            offer.capped = offer.by_amount
            self.enter(offer, funds)

    def swap(self, op: dict[str, Any]) -> None:
        owner, path, sending = op["account"], op["path"], "send" in op
        hops, funds = list(pairwise(path)), self.available(owner, path[0])
        fixed = self.units(op["send"], path[0]) if sending else self.units(op["receive"], path[-1])
        carried, rows = fixed, []
        need(all(self.state.sides[hop].market.is_open() for hop in hops))
        need(not self.state.accounts[owner].suspended)
        for sells, buys in hops if sending else reversed(hops):
            hop = Offer(0, owner, sells, buys, Fraction(0), 0, carried, False, not sending)
            hop.left, self.trades = carried if sending else 2**500, []
            end = self.walk(hop, "send" if sending else "receive")
            self.free[owner, sells] -= hop.paid
            carried = hop.received if sending else hop.paid
            if end == "open" or carried == 0:
                raise Refused
            rows = rows + self.trades if sending else self.trades + rows
        sent, received = (fixed, carried) if sending else (carried, fixed)
        if sending and received < self.units(op["min_receive"], path[-1]):
            raise Refused
        if sent > funds or (not sending and sent > self.units(op["max_send"], path[0])):
            raise Refused
        self.trades = rows
        self.free[owner, path[-1]] -= received
        self.free[op.get("to", owner), path[-1]] += received

    def move_feed(self, symbol: str, feed: Ratio | None) -> None:
        """Margin calls take resting bids. The twin knows no medians, swans or revivals."""
        self.feeds[symbol] = exact(feed)
        backing = self.state.coins[symbol].backing.symbol
        while (bid := self.best(symbol, backing)) and (call := self.call_for(bid)):
            self.match_call(bid, call[0], 1 / bid.rate, "maker")
            if bid.spent:
                self.close(bid)
