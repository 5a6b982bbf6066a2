"""Binance's own SDK, which checks every reply against its models."""

from binance_common.configuration import (
    ConfigurationRestAPI,
    ConfigurationWebSocketAPI,
    ConfigurationWebSocketStreams,
)
from binance_sdk_spot.spot import Spot

from tests.real_clients.market import HTTP, KEY, SOCKETS, SYMBOL, open_orders, trade
from tests.support.node import eventually

BID = {"symbol": SYMBOL, "side": "BUY", "type": "LIMIT", "time_in_force": "GTC", "quantity": 2}


def spot():
    keys = {"api_key": KEY, "api_secret": KEY, "timeout": 60_000}
    return Spot(
        ConfigurationRestAPI(**keys, base_path=HTTP),
        ConfigurationWebSocketAPI(**keys, stream_url=f"{SOCKETS}/ws-api/v3"),
        ConfigurationWebSocketStreams(stream_url=f"{SOCKETS}/stream"),
    )


def test_it_trades_by_rest(quoted):
    rest = spot().rest_api

    bought = rest.new_order(SYMBOL, "BUY", "MARKET", quantity=5).data()
    resting = rest.new_order(**BID, price=90).data()
    amended = rest.order_amend_keep_priority(SYMBOL, 1, order_id=resting.order_id).data()
    legs = {"above_type": "LIMIT_MAKER", "above_price": 120}
    legs |= {"below_type": "STOP_LOSS", "below_stop_price": 90}
    pair = rest.order_list_oco(SYMBOL, "SELL", 4, **legs).data()

    assert (bought.status, bought.fills[0].price) == ("FILLED", "101.00")
    assert amended.amended_order.qty == "1.0000"
    assert rest.get_order_list(order_list_id=pair.order_list_id).data().orders[1].symbol == SYMBOL
    assert len(rest.get_open_orders(SYMBOL).data()) == 3
    assert rest.delete_order_list(SYMBOL, pair.order_list_id).data().list_status_type == "ALL_DONE"
    assert rest.delete_order(SYMBOL, resting.order_id).data().status == "CANCELED"
    assert rest.get_account().data().taker_commission == 10
    assert rest.my_trades(SYMBOL).data()[0].order_id == bought.order_id
    assert rest.exchange_info().data().symbols[0].oco_allowed
    assert rest.avg_price(SYMBOL).data().price == "101.00"
    assert len(rest.klines(SYMBOL, "1m").data()[-1]) == 12


async def test_it_trades_by_websocket_and_follows_its_streams(wire):
    client, events, trades = spot(), [], []
    api = await client.websocket_api.create_connection()
    streams = await client.websocket_streams.create_connection()
    try:
        (await streams.trade(SYMBOL.lower())).on("message", trades.append)
        subscribed = await api.user_data_stream_subscribe_signature()
        subscribed.stream.on("message", lambda event: events.append(event.actual_instance))

        placed = (await api.order_place(**BID, price=100)).data().result
        assert [order["order_id"] for order in await open_orders(wire)] == [placed.order_id]
        await wire.call("submit", ops=trade(100, spread=1))
        cancelled = (await api.order_cancel(SYMBOL, order_id=placed.order_id)).data().result

        def executions():
            return [event.x for event in events if type(event).__name__ == "ExecutionReport"]

        await eventually(lambda: executions() == ["NEW", "TRADE", "CANCELED"] and trades)
        assert (cancelled.executed_qty, trades[0].p) == ("1.0000", "100.00")
    finally:
        await api.close_connection(close_session=True)
        await streams.close_connection(close_session=True)
