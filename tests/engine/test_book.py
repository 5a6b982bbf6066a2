"""The ladder of display prices, and books too big for one snapshot row."""

from fairfill.engine import snapshot
from fairfill.engine.invariants import check_everything
from tests.engine.desk import Desk


def test_exact_prices_are_grouped_bids_down_and_asks_up():
    desk = Desk(markets=[{"base": "CORE", "quote": "USD", "price_decimals": 1}])
    desk.spend("alice", 100, at="4/3")
    desk.buy("alice", 10, at="1.39")
    desk.sell("bob", 5, at="1.41")
    desk.sell("bob", 6, at="1.5")
    market = desk.state.markets["CORE/USD"]
    assert (market.bids.ladder, market.asks.ladder) == ({-13: 85}, {15: 11})
    assert (market.bids.moved, market.asks.moved) == ({}, {15: 5})


def test_a_deep_book_spans_snapshot_rows_and_keeps_its_queue():
    desk = Desk()
    sell = {"op": "place", "account": "alice", "market": "CORE/USD", "side": "sell", "amount": "1"}
    desk.many([sell | {"price": str(1 + n % 3)} for n in range(snapshot.ORDERS_PER_ROW + 1)])
    rows = desk.rows()
    assert [len(row[3]) for row in rows if row[0] == "orders"] == [0, snapshot.ORDERS_PER_ROW, 1]
    restored = snapshot.restore(desk.state.genesis, rows)
    check_everything(restored.state)
    assert list(snapshot.dump(restored.state)) == rows
