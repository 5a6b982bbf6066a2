"""A slow matcher that is easy to believe: fractions, plain lists, and no undo log.

It copies a state, takes one operation, and says what the state should then be. A refusal is an
exception, after which the copy is thrown away. It shares no arithmetic with the engine.
"""

from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from math import ceil, floor, inf
from typing import Any

from fairfill.engine.numbers import Ratio
from fairfill.engine.state import State


class Refused(Exception):
    pass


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

    @property
    def wants(self) -> float:
        return self.size - self.received if self.capped else inf

    @property
    def spent(self) -> bool:
        return self.wants == 0 or self.left * self.rate < 1


@dataclass
class Loan:
    owner: str
    debt: int
    collateral: int
    target: Fraction | None
    age: int


def exact(ratio: Ratio | None) -> Any:
    return None if ratio is None else Fraction(ratio.n, ratio.d)


def taken_whole(rate: Fraction, worth: Any) -> tuple[int, int]:
    """What a `cap4` order pays and gets when a larger one takes it. `worth` is in what it buys."""
    if rate > 1:
        return floor(worth / rate), floor(floor(worth / rate) * rate)
    return ceil(floor(worth) / rate), floor(worth)


def is_fair(rate: Fraction, pays: int, gets: int) -> bool:
    return abs(gets - pays * rate) <= pays * rate / 100


def trimmed(offer: Offer, wants: float) -> int:
    pays, gets = taken_whole(offer.rate, min(offer.left * offer.rate, wants))
    return pays if is_fair(offer.rate, pays, gets) else 0


class Twin:
    def __init__(self, state: State) -> None:
        self.state = state
        self.last_rate = Fraction(0)
        self.trades: list[tuple[str, int, str, int]] = []
        self.free = {
            (name, balance.asset.symbol): balance.free
            for name, account in state.accounts.items()
            for balance in account.every_balance(state.assets.values())
        }
        self.book = [
            Offer(
                order.id,
                order.owner.name,
                *pair,
                Fraction(order.price.n, order.price.d),
                order.left,
                order.size,
                side.is_buy and not order.by_total,
                order.capped,
                order.terms.tif,
                order.terms.stp,
                order.client_id,
                order.paid,
                order.received,
            )
            for pair, side in state.sides.items()
            for order in side.orders()
        ]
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
        return self.free, book, self.loans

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

    def close(self, offer: Offer) -> None:
        self.resize(offer, 0)
        self.book = [other for other in self.book if other is not offer]

    def fill(self, offer: Offer, pays: int, gets: int, role: str) -> None:
        asset = self.state.assets[offer.buys]
        fee = 0 if self.is_cap4(offer) else floor(gets * exact(getattr(asset, f"{role}_fee")))
        offer.left -= pays
        offer.paid += pays
        offer.received += gets
        self.free[offer.owner, offer.buys] += gets - fee
        self.free[asset.issuer.name, offer.buys] += fee

    def trade(self, taker: Offer, taker_pays: int, maker: Offer, maker_pays: int) -> None:
        if taker_pays:
            self.fill(taker, taker_pays, maker_pays, "taker")
            self.fill(maker, maker_pays, taker_pays, "maker")
            self.trades.append((taker.owner, taker_pays, maker.owner, maker_pays))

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
            self.trades.append((*sides[0], *sides[1]))
            loan.debt -= debt
            loan.collateral -= collateral
        if loan.debt == 0:
            self.free[loan.owner, bid.buys] += loan.collateral
            self.loans[bid.sells].remove(loan)
        return done

    def walk(self, taker: Offer, mode: str = "order") -> str:
        while taker.left and taker.wants:
            maker, call = self.maker_for(taker), self.call_for(taker)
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
            elif self.is_cap4(taker):
                done = self.match_cap4(taker, maker, mode)
            else:
                done = self.match_bsip35(taker, maker)
            if done:
                break
        return "done"

    def enter(self, offer: Offer, funds: int) -> None:
        if offer.tif == "post_only" and (self.maker_for(offer) or self.call_for(offer)):
            raise Refused
        if not 0 < funds <= self.free[offer.owner, offer.sells]:
            raise Refused
        self.resize(offer, funds)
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
        if offer.tif == "fok" and short:
            raise Refused
        if unfinished and offer.tif in ("gtc", "post_only"):
            self.book.append(offer)
        else:
            self.close(offer)

    def place(self, op: dict[str, Any]) -> None:
        base, quote = op["market"].split("/")
        sells, buys = (quote, base) if op["side"] == "buy" else (base, quote)
        size = self.units(op["total"], quote) if "total" in op else self.units(op["amount"], base)
        by_amount, owner = op["side"] == "buy" and "amount" in op, op["account"]
        rate = Fraction(0) if op["price"] == "market" else self.rate(op["price"], sells, buys)
        offer = Offer(
            self.state.last_order_id + 1, owner, sells, buys, rate, 0, size, by_amount, by_amount
        )
        offer.tif, offer.client_id = op.get("tif", "gtc" if rate else "ioc"), op.get("client_id")
        offer.stp = None if op.get("stp") == "allow" else op.get("stp")
        if float(op.get("expires", inf)) < self.state.now or (offer.client_id and self.named(op)):
            raise Refused
        if by_amount:
            size = ceil(size / rate) if rate else self.free[owner, sells]
        self.enter(offer, size)

    def named(self, op: dict[str, Any]) -> list[Offer]:
        field, name = ("id", op["order_id"]) if "order_id" in op else ("client_id", op["client_id"])
        return [o for o in self.book if o.owner == op["account"] and getattr(o, field) == name]

    def cancel(self, op: dict[str, Any]) -> None:
        if not self.named(op):
            raise Refused
        self.close(*self.named(op))

    def cancel_all(self, op: dict[str, Any]) -> None:
        for offer in self.book:
            market = self.state.sides[offer.sells, offer.buys].market.name
            if offer.owner == op["account"] and op.get("market", market) == market:
                self.close(offer)

    def amend(self, op: dict[str, Any]) -> None:
        if not self.named(op):
            raise Refused
        (offer,) = self.named(op)
        side = self.state.sides[offer.sells, offer.buys]
        rate, size, by_amount = offer.rate, offer.size, offer.by_amount
        if "price" in op:
            offer.rate = self.rate(op["price"], offer.sells, offer.buys)
        if "amount" in op:
            offer.size = self.units(op["amount"], side.market.base.symbol)
            offer.by_amount = side.is_buy
        if "total" in op:
            offer.size, offer.by_amount = self.units(op["total"], offer.sells), False
        rest = offer.size - (offer.received if offer.by_amount else offer.paid)
        funds = ceil(rest / offer.rate) if offer.by_amount else rest
        if rest <= 0:
            self.close(offer)
        elif (offer.rate, offer.by_amount) == (rate, by_amount) and offer.size <= size:
            self.resize(offer, min(offer.left, funds))
            if self.is_cap4(offer):
                self.resize(offer, trimmed(offer, rest if by_amount else inf))
            if offer.spent:
                self.close(offer)
        else:
            self.close(offer)
            offer.capped = offer.by_amount
            self.enter(offer, funds)

    def swap(self, op: dict[str, Any]) -> None:
        owner, path, sending = op["account"], op["path"], "send" in op
        hops, funds = list(pairwise(path)), self.free[owner, path[0]]
        fixed = self.units(op["send"], path[0]) if sending else self.units(op["receive"], path[-1])
        carried, rows = fixed, []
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
