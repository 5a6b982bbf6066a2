"""The demo's commentary: margin events, fired stops, and a sample of book deltas and fills."""

import asyncio
import os
import queue
import sys
import threading
import time
from collections import Counter
from contextlib import suppress
from typing import Final
from weakref import WeakKeyDictionary

import orjson

from fairfill.runtime.node import LiveNode
from fairfill.streams.hub import Hub
from fairfill.streams.stream import Topic
from fairfill_client.connection import Json
from fairfill_client.traders.venue import number

BEAT_SECONDS: Final = 1.0
MARGIN_LINES_PER_BEAT: Final = 4
STOP_TRADERS_MAX: Final = 12
LEVELS_PER_LINE: Final = 3
LINES_QUEUED_MAX: Final = 200
REMINDER_EVERY_LINES: Final = 40
COLOURS: Final = {
    "book": "2",
    "fill": "36",
    "margin": "1;33",
    "stop": "1;35",
    "swan": "1;31",
    "revival": "1;32",
}


class Terminal:
    """Writes from a thread, dropping lines if need be: a stalled reader must not stall the node."""

    def __init__(self) -> None:
        self.interactive = sys.stdout.isatty()
        self.reader_left = False
        self._colour = self.interactive and not os.environ.get("NO_COLOR")
        self._lines: queue.Queue[str] = queue.Queue(LINES_QUEUED_MAX)
        threading.Thread(target=self._write, name="commentary", daemon=True).start()

    def show(self, topic: str, subject: str, text: str) -> None:
        label = f"{topic:<7}"
        if self._colour and topic in COLOURS:
            label = f"\x1b[{COLOURS[topic]}m{label}\x1b[0m"
        if not self._lines.full():
            self._lines.put(f"{time.strftime('%H:%M:%S')} {label} {subject:<11} {text}\n")

    def _write(self) -> None:
        while not self.reader_left:
            try:
                os.write(sys.stdout.fileno(), self._lines.get().encode())
            except OSError as error:
                # A full disk costs a line of commentary, and no more.
                self.reader_left = isinstance(error, BrokenPipeError)


class Commentary:
    """A subscriber inside the node, so that no limit or fault touches it."""

    def __init__(self, page: str, terminal: Terminal) -> None:
        self._page = page
        self._terminal = terminal
        self._deltas: dict[str, Json] = {}
        self._trades: dict[str, Json] = {}
        self._trade_counts: Counter[str] = Counter()
        self._markets: list[str] = []
        self._followed: WeakKeyDictionary[Hub, set[Topic]] = WeakKeyDictionary()
        self._margin_lines = 0
        self._beats = 0

    async def run(self, node: LiveNode) -> None:
        """Until the node stops. Raises `BrokenPipeError` once nobody reads, as any filter does."""
        while True:
            # A block that another leader overtook is never stored.
            with suppress(TimeoutError):
                async with asyncio.timeout(BEAT_SECONDS):
                    await (hub := node.context.hub).chain.wait_durable()
                    self._follow(hub)
            with suppress(TimeoutError):
                async with asyncio.timeout(BEAT_SECONDS):
                    await node.asked_to_stop.wait()
                    return
            self._beat()

    def _follow(self, hub: Hub) -> None:
        state, followed = hub.chain.state, self._followed.setdefault(hub, set())
        self._markets = list(state.listed)
        stop_traders = (f"stop-trader-{number + 1}" for number in range(STOP_TRADERS_MAX))
        for topic in [
            *(Topic("book", market, LEVELS_PER_LINE) for market in state.listed),
            *(Topic("trades", market) for market in state.listed),
            *(Topic("margin", asset) for asset in state.coins),
            *(Topic("account", name) for name in stop_traders if name in state.accounts),
        ]:
            if topic not in followed:
                followed.add(topic)
                hub.subscribe(self, topic)

    def deliver(self, topic: Topic, message: bytes) -> None:
        self._on_message(topic.channel, orjson.loads(message)["params"])

    async def drained(self) -> None:
        """It keeps only a sample, so it is never behind."""

    def fail(self, why: str, is_bug: bool = False) -> None:
        """The hub has logged why, and that stream is left out."""

    def _on_message(self, channel: str, message: Json) -> None:
        if channel == "book" and (message["bids"] or message["asks"]):
            self._deltas[message["market"]] = message
        elif channel == "trades":
            self._trades[message["market"]] = message["trades"][-1]
            self._trade_counts[message["market"]] += len(message["trades"])
        elif channel == "account":
            for event in message["events"]:
                if event["type"] == "fired":
                    price = number(event["price"])
                    text = f"{message['account']}'s stop fires on a trade at {price:.5g}"
                    self._terminal.show("stop", event["market"], text)
        elif channel == "margin":
            for event in message["events"]:
                self._on_margin_event(message["asset"], event)

    def _on_margin_event(self, asset: str, event: Json) -> None:
        if told := describe_margin_event(asset, event):
            topic, text = told
            self._margin_lines += topic == "margin"
            if topic != "margin" or self._margin_lines <= MARGIN_LINES_PER_BEAT:
                self._terminal.show(topic, asset, text)

    def _beat(self) -> None:
        """One line a beat, so that it can be read: a delta or a fill, from the markets in turn."""
        if self._terminal.reader_left:
            raise BrokenPipeError
        if (unshown := self._margin_lines - MARGIN_LINES_PER_BEAT) > 0:
            self._terminal.show("margin", "", f"and {unshown} more in this second")
        self._margin_lines = 0
        turn = self._beats // 2 % max(1, len(self._markets))
        markets = self._markets[turn:] + self._markets[:turn]
        news = self._trades if self._beats % 2 and self._trades else self._deltas
        market = next((market for market in markets if market in news), None)
        if market is not None and news is self._trades:
            text = describe_trade(news.pop(market), self._trade_counts.pop(market))
            self._terminal.show("fill", market, text)
        elif market is not None:
            self._terminal.show("book", market, describe_delta(news.pop(market)))
        self._beats += 1
        if self._terminal.interactive and self._beats % REMINDER_EVERY_LINES == 0:
            self._terminal.show("page", "", f"{self._page}  (Ctrl-C stops the demo)")


def describe_delta(delta: Json) -> str:
    changes = [
        f"{side[:-1]} {price} {f'x {size}' if float(size) else 'gone'}"
        for side in ("bids", "asks")
        for price, size in delta[side]
    ]
    more = len(changes) - LEVELS_PER_LINE
    return ", ".join(changes[:LEVELS_PER_LINE]) + (f" (+{more} more)" if more > 0 else "")


def describe_trade(trade: Json, count: int) -> str:
    verb, way = ("bought", "from") if trade["side"] == "buy" else ("sold", "to")
    text = f"{trade['taker']} {verb} {trade['amount']} at {trade['price']} {way} {trade['maker']}"
    kind = "" if trade["kind"] == "limit" else f" [{trade['kind']}]"
    return text + kind + (f" (+{count - 1} more)" if count > 1 else "")


def describe_margin_event(asset: str, event: Json) -> tuple[str, str] | None:
    match event["type"]:
        case "margin_call":
            text = f"margin call: {event['account']} owes {event['debt']} at ratio {event['ratio']}"
            return "margin", text
        case "margin_fill" | "settlement":
            what = "margin fill" if event["type"] == "margin_fill" else "force settlement"
            paid = f"paid {event['collateral_paid']} to cover {event['debt_covered']} {asset}"
            return "margin", f"{what}: {event['account']} {paid}"
        case "global_settlement":
            cause = "black swan" if event["cause"] == "black_swan" else "the issuer's order"
            price = number(event["settlement_price"])
            return "swan", f"{cause}: every position is settled at {price:.5g}"
        case "revival":
            how = {"bids": " by collateral bids", "feed": " by a higher feed"}
            return "revival", f"{asset} is revived{how.get(event['cause'], '')}"
    return None
