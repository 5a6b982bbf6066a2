"""Counts the lines of Python that the engine runs, at two sizes. Prints JSON.

Compiled code has no lines to count, so `test_costs.py` runs this on the sources.
"""

import json
import sys

from fairfill.wire.reading import read_operation
from tests.engine.desk import SMARTCOIN, Desk, order_op


def lines_run(desk, *ops, after_ms=1):
    ops, count = [read_operation(op) for op in ops], 0

    def trace(frame, event, argument):
        nonlocal count
        count += 1
        return trace

    sys.settrace(trace)
    results, _ = desk.engine.run_block(desk.state.now + after_ms, ops)
    sys.settrace(None)
    assert not [result for result in results if hasattr(result, "parsed")], results
    return count


def wide_desk(size):
    """So many smartcoins, each with a market, a feed and a settlement that is not yet due."""
    symbols = ["USD", *(f"C{number}" for number in range(size - 2))]
    coins = [{"symbol": symbol, "precision": 0} | SMARTCOIN for symbol in symbols]
    desk = Desk(
        assets=[{"symbol": "CORE", "precision": 0}, *coins],
        markets=[{"base": "CORE", "quote": symbol} for symbol in symbols],
        faucet={"CORE": "1"},
    )
    steps = [
        {"op": "publish_feed", "account": "oracle", "price": 1},
        {"op": "adjust_position", "account": "bob", "debt": 10, "collateral": 30},
        {"op": "settle", "account": "bob", "amount": 1},
    ]
    desk.many([step | {"asset": symbol} for symbol in symbols for step in steps])
    desk.wait(0)
    return desk


def blocks_among_many_assets(size):
    desk = wide_desk(size)
    return [
        lines_run(desk),
        lines_run(desk, order_op("alice", "sell", 1, 1), order_op("bob", "buy", 1, 1)),
        lines_run(desk, {"op": "publish_feed", "account": "oracle", "asset": "USD", "price": 2}),
        lines_run(desk, {"op": "register", "account": "zoe"}),
    ]


def cancel_all_beside_many_orders(size):
    desk = wide_desk(3)
    cancel_all = {"op": "cancel_all", "account": "alice", "market": "CORE/C0"}
    desk.many([*[order_op("alice", "sell", 1, 1)] * size, cancel_all])
    desk.many([order_op("alice", "sell", 1, 1, market="CORE/C0")])
    return [lines_run(desk, cancel_all), lines_run(desk, cancel_all)]


def trades_among_waiting_orders(size):
    """A new high, a new low, and a trade that fires one."""
    desk = Desk()
    desk.trade(10_000)
    stops = [{"stop_loss": 1 + n} for n in range(size)]
    stops += [{"trail": f"{1_000 + n}/4000"} for n in range(size)]
    desk.many(
        [order_op("alice", "sell", 1, "market", **stop) for stop in [*stops, {"trail": "0.1"}]]
    )
    desk.many([order_op("bob", "buy", 1, 1, trail=f"{2_000 + n}/4000") for n in range(size)])
    return [
        lines_run(desk, order_op("dave", "sell", 1, price), order_op("erin", "buy", 1, price))
        for price in (10_100, 9_900, 9_000)
    ]


def halts_beside_fired_orders(size):
    desk = wide_desk(3)
    desk.do("set_operator", "mint")
    halt = {"op": "set_market", "account": "mint", "status": "halted"}
    desk.many([order_op("alice", "sell", 1, "market", stop_loss=1)] * size)
    desk.many([halt | {"market": "CORE/USD"}])
    assert desk.wait(86_400).trades and len(desk.state.waiting_orders()) == size
    other = halt | {"market": "CORE/C0"}
    return [lines_run(desk, other), lines_run(desk, other | {"status": "open"})]


def rounds_among_many_accounts(size):
    desk = Desk(operator="mint", faucet={"USD": "1"})
    start = {"op": "start_round", "account": "mint"}
    desk.many([*({"op": "register", "account": f"user-{n}"} for n in range(size)), start])
    pay = {"op": "transfer", "account": "alice", "to": "bob", "asset": "USD", "amount": 1}
    return [lines_run(desk, start, pay, start)]


CASES = (
    blocks_among_many_assets,
    cancel_all_beside_many_orders,
    trades_among_waiting_orders,
    halts_beside_fired_orders,
    rounds_among_many_accounts,
)

if __name__ == "__main__":
    print(json.dumps({case.__name__: [case(10), case(1_000)] for case in CASES}))
