"""A NautilusTrader node that prints what it hears as JSON lines. With `trade`, it also trades."""

import json
import sys

from nautilus_trader.adapters.binance import (
    BINANCE,
    BinanceDataClientConfig,
    BinanceExecClientConfig,
    BinanceLiveDataClientFactory,
    BinanceLiveExecClientFactory,
)
from nautilus_trader.config import InstrumentProviderConfig, LoggingConfig, TradingNodeConfig
from nautilus_trader.live.node import TradingNode
from nautilus_trader.model import BarType, InstrumentId
from nautilus_trader.model.enums import OrderSide, TimeInForce
from nautilus_trader.trading import Strategy
from pandas import Timedelta

from tests.real_clients.market import HTTP, KEY, SOCKETS, SYMBOL

GOLD = InstrumentId.from_str(f"{SYMBOL}.BINANCE")


def say(kind, **fields):
    with open(sys.argv[2], "a") as heard:
        print(json.dumps({"kind": kind, **fields}, default=str), file=heard)


def describe(order):
    return {
        "id": order.client_order_id,
        "type": order.type_string(),
        "status": order.status_string(),
        "filled": float(order.filled_qty),
    }


class Bot(Strategy):
    def on_start(self):
        say("started", orders=[describe(order) for order in self.cache.orders()])
        if sys.argv[1] != "trade":
            return
        minutes = BarType.from_str(f"{GOLD}-1-MINUTE-LAST-EXTERNAL")
        self.request_bars(minutes, start=self.clock.utc_now() - Timedelta(hours=1))
        self.subscribe_bars(BarType.from_str(f"{GOLD}-1-SECOND-LAST-EXTERNAL"))
        self.subscribe_quote_ticks(GOLD)
        self.subscribe_trade_ticks(GOLD)
        self.subscribe_order_book_deltas(GOLD)
        gold, make = self.cache.instrument(GOLD), self.order_factory
        price, buy = gold.make_price, (GOLD, OrderSide.BUY, gold.make_qty(2))
        for order in (
            make.market(*buy),
            make.limit(*buy, price(101), time_in_force=TimeInForce.FOK),
            make.limit(*buy, price(90), time_in_force=TimeInForce.IOC),
            make.limit(*buy, price(80), post_only=True),
            make.limit(*buy, price(81), tags=["cancel"]),
            make.stop_limit(*buy, price(112), price(110)),
            make.stop_limit(*buy, price(132), price(130)),
            make.limit_if_touched(*buy, price(70), price(71)),
        ):
            self.submit_order(order)

    def on_order_event(self, event):
        order = self.cache.order(event.client_order_id)
        say("order", **describe(order))
        if order.tags == ["cancel"] and order.status_string() == "ACCEPTED":
            self.cancel_order(order)

    def on_historical_data(self, bar):
        say("past bar", close=float(bar.close))

    def on_bar(self, bar):
        say("bar", close=float(bar.close))

    def on_quote_tick(self, quote):
        say("quote", bid=float(quote.bid_price))

    def on_trade_tick(self, tick):
        say("trade", price=float(tick.price))

    def on_order_book_deltas(self, _):
        book = self.cache.order_book(GOLD)
        say("book", asks=[float(level.price) for level in book.asks()])


if __name__ == "__main__":
    shared = {"api_key": KEY, "api_secret": KEY, "base_url_http": HTTP}
    shared["instrument_provider"] = InstrumentProviderConfig(load_all=True)
    execution = BinanceExecClientConfig(
        **shared, base_url_ws=f"{SOCKETS}/ws-api/v3", base_url_ws_stream=SOCKETS
    )
    config = TradingNodeConfig(
        logging=LoggingConfig(log_level="WARNING", log_colors=False),
        data_clients={BINANCE: BinanceDataClientConfig(**shared, base_url_ws=SOCKETS)},
        exec_clients={BINANCE: execution},
    )
    node = TradingNode(config)
    node.trader.add_strategy(Bot())
    node.add_data_client_factory(BINANCE, BinanceLiveDataClientFactory)
    node.add_exec_client_factory(BINANCE, BinanceLiveExecClientFactory)
    node.build()
    node.run()
