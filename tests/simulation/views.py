"""What a subscriber knows, from its messages alone, and how it must compare with the truth."""

from zlib import crc32

import orjson

from fairfill.streams import market_data
from fairfill.streams.book import BookWindow, ShownBook
from fairfill.wire import present, present_accounts
from tests.simulation.model import need, same


def as_sent(value):
    return orjson.loads(orjson.dumps(value))


def is_zero(amount):
    return not amount.strip("0.")


class View:
    resumable = False

    def __init__(self, model, channel, **params):
        self.model, self.state, self.channel, self.params = model, model.state, channel, params
        self.subject = next(iter(params.values()))
        self.name = f"{channel} {params}"
        # None until it has had a snapshot. It is live while its connection has confirmed it.
        self.height, self.is_live = None, False

    def accept(self, message):
        height, prev = message["height"], message["prev"]
        need(prev <= self.height < height, f"{self.name}: {prev} to {height} at {self.height}")
        self.apply(message)
        self.height = height

    def reach(self, height):
        """The `blocks` message of that height says that nothing up to it is still to come."""
        self.height = max(self.height, height)

    def reset(self, snapshot):
        self.height, self.held = snapshot["height"], self.read(snapshot)

    def compare(self):
        same(f"{self.name} at height {self.height}", self.held, self.read(self.truth()))


class StoredView(View):
    """Must get every message of its topic, once and in order, however often it resumes."""

    resumable = True

    def accept(self, message):
        entry = self.model.next_entry(self.channel, self.subject, self.height)
        same(f"{self.name}: the next message's height", message["height"], entry and entry[0])
        want = as_sent(self.render(*entry))
        same(f"{self.name} at height {entry[0]}", {key: message[key] for key in want}, want)
        super().accept(message)

    def reach(self, height):
        entry = self.model.next_entry(self.channel, self.subject, self.height)
        need(not entry or entry[0] > height, f"{self.name}: a message before {height} never came")
        super().reach(height)


class TradesView(StoredView):
    def render(self, height, time, events):
        market = self.state.markets[self.subject]
        return {"trades": [present.trade(market, event, height, time) for event in events]}

    def reset(self, snapshot):
        self.height, self.last_id = snapshot["height"], None

    def apply(self, message):
        for trade in message["trades"]:
            same(f"{self.name}: a trade's id", trade["id"], (self.last_id or trade["id"] - 1) + 1)
            self.last_id = trade["id"]

    def compare(self):
        newest = self.state.markets[self.subject].last_trade_id
        same(f"{self.name}: the last id", self.last_id or newest, newest)


class AccountView(StoredView):
    def render(self, height, time, events):
        return present_accounts.account_events(self.state, self.subject, events)

    def truth(self):
        return present_accounts.account_snapshot(self.state, self.state.accounts[self.subject])

    def read(self, snapshot):
        return (
            snapshot["balances"],
            {o["order_id"]: (o["price"], o["filled"], o["remaining"]) for o in snapshot["orders"]},
            {p["asset"]: (p["debt"], p["collateral"]) for p in snapshot["positions"]},
        )

    def apply(self, message):
        balances, orders, positions = self.held
        for asset, balance in message["balances"].items():
            _keep(balances, asset, balance, not all(map(is_zero, balance.values())))
        for event in message["events"]:
            if event["type"] == "order":
                order = event["price"], event["filled"], event["remaining"]
                _keep(orders, event["order_id"], order, event["status"] == "open")
            elif event["type"] == "position":
                position = event["debt"], event["collateral"]
                _keep(positions, event["asset"], position, not is_zero(event["debt"]))


class MarginView(StoredView):
    def render(self, height, time, events):
        return present_accounts.margin_events(self.state, events)

    def truth(self):
        return present_accounts.margin_snapshot(self.state, self.state.coins[self.subject])

    def read(self, snapshot):
        called = {p["account"]: (p["debt"], p["collateral"]) for p in snapshot["called"]}
        totals = {key: snapshot[key] for key in ("feed", "supply", "fund", "settled")}
        return totals | {"called": called}

    def apply(self, message):
        self.held |= {key: message[key] for key in ("supply", "fund", "settled")}
        called = self.held["called"]
        for event in message["events"]:
            kind = event["type"]
            if kind == "feed":
                self.held["feed"] = event["feed"]
            elif kind == "margin_cleared":
                del called[event["account"]]
            elif kind == "margin_call" or (
                kind in ("margin_fill", "settlement") and event["account"] in called
            ):
                called[event["account"]] = event["debt"], event["collateral"]


class PositionsView(View):
    def truth(self):
        coin = self.state.coins[self.subject]
        return present_accounts.positions(self.state, coin, list(coin.positions.values()))

    def read(self, snapshot):
        return snapshot["feed"], {p["account"]: p | {"ratio": None} for p in snapshot["positions"]}

    def apply(self, message):
        (feed, changed), held = self.read(message), self.held[1]
        for account, position in changed.items():
            _keep(held, account, position, not is_zero(position["debt"]))
        self.held = feed, held


class BookView(View):
    def truth(self):
        book = ShownBook(self.state.markets[self.subject])
        return BookWindow(book, self.params.get("depth", 0)).snapshot()

    def read(self, snapshot):
        return {"b": dict(snapshot["bids"]), "a": dict(snapshot["asks"])}, snapshot["calls"]

    def apply(self, message):
        sides, total = self.held[0], 0
        for side, changes in ("b", message["bids"]), ("a", message["asks"]):
            for price, size in changes:
                _keep(sides[side], price, size, not is_zero(size))
            total += sum(crc32(f"{side}:{p}:{s}".encode()) for p, s in sides[side].items())
        same(f"{self.name}: the checksum", total % 2**32, message["checksum"])
        self.held = sides, message["calls"]


class OrdersView(StoredView):
    def accept(self, message):
        if message["events"]:
            super().accept(message)
        else:
            self.reach(message["height"])

    def render(self, height, time, events):
        return {"events": market_data.order_changes(self.state.markets[self.subject], events)}

    def truth(self):
        market = self.state.markets[self.subject]
        bids, asks = map(market_data.resting_orders, (market.bids, market.asks))
        return {"bids": bids, "asks": asks}

    def read(self, snapshot):
        orders = snapshot["bids"] + snapshot["asks"]
        return {order["order_id"]: (order["price"], order["size"]) for order in orders}

    def apply(self, message):
        for change in message["events"]:
            order = change["price"], change["size"]
            _keep(self.held, change["order_id"], order, change["type"] != "remove")


class CandlesView(View):
    def read(self, snapshot):
        return {candle["time"]: candle for candle in snapshot["candles"]}

    def apply(self, message):
        self.held[message["candle"]["time"]] = message["candle"]

    def compare(self):
        truth = self.model.get_candles(self.params, 0, self.height)
        same(self.name, list(self.held.items()), truth[-max(1, len(self.held)) :])


class TickerView(View):
    def truth(self):
        book = ShownBook(self.state.markets[self.subject])
        bid, ask = (side.best() or (None,) for side in (book.bids, book.asks))
        minutes = self.model.get_candles(self.params | {"interval": "1m"}, 0, self.height)
        day = [bar for time, bar in minutes if self.state.now // 60_000 - time // 60_000 < 1_440]
        return {
            "bid": bid[0],
            "ask": ask[0],
            "last": minutes[-1][1]["close"] if minutes else None,
            "trades": sum(bar["trades"] for bar in day),
        }

    def read(self, snapshot):
        return {key: snapshot[key] for key in ("bid", "ask", "last", "trades")}

    def apply(self, message):
        self.held = self.read(message)


def _keep(table, key, value, exists):
    if exists:
        table[key] = value
    else:
        table.pop(key, None)


def random_view(model, rng):
    market, state = rng.choice(list(model.state.listed)), model.state
    kind, channel, params = rng.choice(
        [
            (AccountView, "account", {"account": rng.choice(state.genesis.accounts[:5]).name}),
            (AccountView, "account", {"account": rng.choice(state.genesis.accounts[:5]).name}),
            (TradesView, "trades", {"market": market}),
            (MarginView, "margin", {"asset": rng.choice(["USD", "USD", "EUR", "YES"])}),
            (PositionsView, "positions", {"asset": rng.choice(["USD", "USD", "EUR", "YES"])}),
            (BookView, "book", {"market": market}),
            (BookView, "book", {"market": market, "depth": rng.randint(1, 3)}),
            (OrdersView, "orders", {"market": market}),
            (CandlesView, "candles", {"market": market, "interval": rng.choice(["1s", "1m"])}),
            (TickerView, "ticker", {"market": market}),
        ]
    )
    return kind(model, channel, **params)
