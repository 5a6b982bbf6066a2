"""The ladder of display prices, and books too big for one snapshot row."""

from fairfill.engine import snapshot
from fairfill.engine.invariants import check_everything
from fairfill.engine.operations import Amend, Cancel, CancelAll, Place
from fairfill.engine.refusals import Refusal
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


def test_the_sorted_ids_of_an_account_with_many_orders_follow_them():
    desk = Desk(
        assets=[{"symbol": symbol, "precision": 0} for symbol in ("CORE", "USD", "GOLD")],
        markets=[{"base": "CORE", "quote": "USD"}, {"base": "GOLD", "quote": "CORE"}],
    )
    alice, state = desk.state.accounts["alice"], desk.state

    def listed():
        return {market: list(ids) for market, ids in alice.ids_by_market().items() if ids}

    def run(*ops):
        assert not any(
            type(result) is Refusal for result in desk.engine.run_block(state.now, ops)[0]
        )

    sell = Place("alice", "CORE/USD", "sell", "2", "1")
    run(sell)
    assert (listed(), alice.sorted_ids) == ({"CORE/USD": [1]}, None)
    run(*[sell] * 299)
    assert listed() == {"CORE/USD": list(range(1, 301))}
    run(Cancel("alice", order_id=2), Amend("alice", order_id=1, price="3"), sell)
    run(Place("alice", "GOLD/CORE", "buy", "1", "1"))
    assert listed() == {"CORE/USD": [1, *range(3, 302)], "GOLD/CORE": [302]}
    run(CancelAll("alice", "CORE/USD"))
    assert (listed(), alice.sorted_ids) == ({"GOLD/CORE": [302]}, None)


def test_a_snapshot_of_version_1_lists_every_asset_and_has_no_last_price():
    desk = Desk()
    desk.sell("alice", 3, at=2)
    desk.state.baselines = None
    rows = desk.rows()
    old = [
        [*row[:2], [row[2].get(symbol, [0, 0]) for symbol in desk.state.assets]]
        if row[0] == "account"
        else row[:3]
        if row[0] == "market"
        else row
        for row in rows[1:]
    ]
    restored = snapshot.restore(desk.state.genesis, old).state
    assert list(snapshot.dump(restored)) == rows
    assert restored.size() == len(desk.state.accounts) + 1
