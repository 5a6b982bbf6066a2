"""How each channel looks in a terminal. Names go in `Text`, so rich reads no markup in them."""

import heapq
import re
import time
from collections.abc import Iterable
from fractions import Fraction
from typing import Final

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from fairfill_client import Book
from fairfill_client.connection import Json

COLOURS: Final = {"buy": "green", "sell": "red"}
EVENT_STYLES: Final = {
    "fill": "green",
    "margin_call": "bold yellow",
    "margin_fill": "yellow",
    "margin_cleared": "green",
    "position_seized": "red",
    "global_settlement": "bold red",
    "revival": "bold green",
}
BAR_CELLS: Final = 24


def _clock(time_ms: int, layout: str = "%H:%M:%S") -> str:
    return time.strftime(layout, time.localtime(time_ms // 1000))


def _plain(value: object) -> str:
    """Nobody can compare 24923/11000 with 6219/2750 at a glance."""
    ratio = re.fullmatch(r"(\d+)/([1-9]\d*)", str(value))
    return f"~{int(ratio[1]) / int(ratio[2]):.6g}" if ratio else str(value)


def _fields(fields: Json, *without: str) -> Text:
    shown = {k: v for k, v in fields.items() if v is not None and k not in without}
    return Text(" ").join(Text.assemble((f"{k}=", "dim"), _plain(v)) for k, v in shown.items())


def _line(message: Json, label: str, detail: Text, style: str = "") -> Text:
    stamp = _clock(message["time"]) if "time" in message else "now"
    style = style or EVENT_STYLES.get(label, "cyan")
    return Text.assemble((f"{stamp:>8} ", "dim"), (f"{label:<14} ", style), detail)


def _table(*headers: str) -> Table:
    table = Table(box=None, header_style="dim", pad_edge=False)
    for header in headers:
        table.add_column(header, justify="right" if header else "left", overflow="fold")
    return table


class View:
    def accept(self, message: Json) -> list[Text]:
        """Takes in a message, and returns the lines that scroll by."""
        if "events" not in message:
            return [_line(message, "message", _fields(message, "time", "prev"))]
        return [_line(message, e["type"], _fields(e, "type")) for e in message["events"]]

    def body(self, rows: int) -> Iterable[RenderableType]:
        """What stays in place, in at most about that many rows."""
        return ()

    def frame(self, status: Text, rows: int) -> RenderableType:
        return Group(*self.body(rows), status)


class BookView(View):
    def __init__(self) -> None:
        self.book = Book()

    def accept(self, message: Json) -> list[Text]:
        (self.book.reset if message.get("snapshot") else self.book.apply)(message)
        return []

    def body(self, rows: int) -> Iterable[RenderableType]:
        if not self.book.synced:
            return
        depth = max(1, (rows - 4) // 2)
        sides = {"sell": self.book.asks[:depth][::-1], "buy": self.book.bids[:depth]}
        largest = max((size for levels in sides.values() for _, size in levels), default=1)
        calls = self.book.calls
        table = _table("price", "size", "")
        for side, levels in sides.items():
            for price, size in levels:
                bar = Text("■" * max(1, round(BAR_CELLS * size / largest)), COLOURS[side])
                if calls and (calls.side, calls.price) == (side, price):
                    bar.append(f" margin calls {calls.size:f}", "bold yellow")
                table.add_row(Text(f"{price:f}", COLOURS[side]), f"{size:f}", bar)
            if not levels:
                table.add_row("", "", Text("no asks" if side == "sell" else "no bids", "dim"))
            if side == "sell":
                bid, ask = self.book.best_bid, self.book.best_ask
                spread = f"{ask.price - bid.price:f}" if bid and ask else ""
                table.add_row(spread, "spread" if spread else "", style="dim")
        yield table


class TradesView(View):
    def accept(self, message: Json) -> list[Text]:
        return [
            Text.assemble(
                (f"{_clock(message['time'])} #{trade['id']:<7}", "dim"),
                (f"{trade['side']:<4} ", COLOURS[trade["side"]]),
                f"{trade['amount']:>14} at ",
                (f"{trade['price']:<12}", COLOURS[trade["side"]]),
                ("" if trade["kind"] == "limit" else f" {trade['kind']}", "bold yellow"),
                (f" {trade['taker']} took {trade['maker']}", "dim"),
            )
            for trade in message["trades"]
        ]


class OrdersView(View):
    def accept(self, message: Json) -> list[Text]:
        orders = message["bids"] + message["asks"] if message.get("snapshot") else message["events"]
        return [
            _line(
                message,
                order.get("type", "resting"),
                Text.assemble(
                    (f"{order['side']:<4} ", COLOURS[order["side"]]),
                    f"{order['size']:>14} at {order['price']:<12}",
                    (f" #{order['order_id']} {order['account']}", "dim"),
                ),
            )
            for order in orders
        ]


class CandlesView(View):
    COLUMNS: Final = ("open", "high", "low", "close", "amount", "trades")
    KEPT: Final = 500

    def __init__(self) -> None:
        self.candles: dict[int, Json] = {}

    def accept(self, message: Json) -> list[Text]:
        for candle in message["candles"] if "candles" in message else [message["candle"]]:
            self.candles[candle["time"]] = candle
        self.candles = dict(sorted(self.candles.items())[-self.KEPT :])
        return []

    def body(self, rows: int) -> Iterable[RenderableType]:
        table = _table("time", *self.COLUMNS)
        for candle in list(self.candles.values())[-max(1, rows - 3) :]:
            side = "buy" if float(candle["close"]) >= float(candle["open"]) else "sell"
            cells = (str(candle[column]) for column in self.COLUMNS)
            table.add_row(_clock(candle["time"], "%m-%d %H:%M:%S"), *cells, style=COLOURS[side])
        yield table


class TickerView(View):
    NOW: Final = ("last", "bid", "bid_size", "ask", "ask_size")
    DAY: Final = ("open", "high", "low", "amount", "total", "trades")

    def __init__(self) -> None:
        self.ticker: Json = {}

    def accept(self, message: Json) -> list[Text]:
        self.ticker = message
        return []

    def body(self, rows: int) -> Iterable[RenderableType]:
        table = Table.grid("", "", padding=(0, 2))
        table.columns[1].justify = "right"
        for name in self.NOW + self.DAY:
            label = f"24h {name}" if name in self.DAY else name.replace("_", " ")
            value = self.ticker.get(name)
            table.add_row(Text(label, "dim"), "-" if value is None else str(value))
        yield table


class MarginView(View):
    def accept(self, message: Json) -> list[Text]:
        if not message.get("snapshot"):
            return [
                _line(message, event["type"], _fields(event, "type", "asset", "market"))
                for event in message["events"]
            ]
        state = _fields(message, "called", "snapshot", "height", "asset", "next_maintenance")
        called = [_line({}, "called", _fields(p, "asset"), "yellow") for p in message["called"]]
        return [_line({}, "state", state), *called]


class PositionsView(View):
    def __init__(self) -> None:
        self.feed: str | None = None
        self.positions: dict[str, Json] = {}

    def accept(self, message: Json) -> list[Text]:
        if message.get("snapshot"):
            self.positions.clear()
        self.feed = message["feed"]
        for position in message["positions"]:
            self.positions[position["account"]] = position | {"rank": int(position["id"])}
            if not float(position["debt"]):
                del self.positions[position["account"]]
        return []

    def body(self, rows: int) -> Iterable[RenderableType]:
        yield _fields({"feed": self.feed or "none", "positions": len(self.positions)})
        table = _table("account", "debt", "collateral", "ratio", "call price", "")
        for held in heapq.nsmallest(rows - 4, self.positions.values(), lambda p: p["rank"]):
            # A position's own `ratio` is of the feed when it last changed.
            backing = Fraction(held["collateral"]) / Fraction(held["debt"])
            ratio = f"{float(backing * Fraction(self.feed)):.3f}" if self.feed else "-"
            cells = held["debt"], held["collateral"], ratio, _plain(held["call_price"] or "-")
            state = Text("called" if held["called"] else "", EVENT_STYLES["margin_call"])
            table.add_row(Text(held["account"]), *cells, state)
        yield table


class AccountView(View):
    HIDDEN: Final = ("type", "account", "created", "filled_amount", "filled_total")

    def __init__(self) -> None:
        self.balances: dict[str, Json] = {}

    def accept(self, message: Json) -> list[Text]:
        self.balances |= message["balances"]
        if message.get("snapshot"):
            lists = ("orders", "positions", "settlements", "collateral_bids")
            items = [(name.removesuffix("s"), item) for name in lists for item in message[name]]
        else:
            items = [(event["type"], event) for event in message["events"]]
        return [_line(message, label, self._shown(item)) for label, item in items]

    def _shown(self, item: Json) -> Text:
        return _fields(item, *self.HIDDEN, *([] if item.get("waiting") else ["waiting"]))

    def body(self, rows: int) -> Iterable[RenderableType]:
        table = _table("asset", "free", "locked")
        for asset, balance in sorted(self.balances.items()):
            table.add_row(Text(asset), balance["free"], balance["locked"])
        yield table


class BlocksView(View):
    def accept(self, message: Json) -> list[Text]:
        counts = f"{message['ops']:>6} ops {message['fills']:>6} fills  "
        detail = Text.assemble(counts, (message["hash"][:16], "dim"))
        return [_line(message, f"block {message['height']}", detail)]


VIEWS: Final[dict[str, type[View]]] = {
    "book": BookView,
    "orders": OrdersView,
    "trades": TradesView,
    "candles": CandlesView,
    "ticker": TickerView,
    "margin": MarginView,
    "positions": PositionsView,
    "account": AccountView,
    "blocks": BlocksView,
}
