"""Work follows effects, and memory follows live state. Nothing here is timed."""

import json
import os
import subprocess
import sys
import tracemalloc
from math import ceil
from pathlib import Path

import msgspec
import pytest

from fairfill.engine import snapshot
from fairfill.engine.book import PRICES_CACHED_MAX
from fairfill.engine.journal import VISITS_MAX, WASTED_VISITS_MAX
from fairfill.engine.rules import RULES_VERSION, BlockParams
from fairfill.wire.reading import read_operation
from tests.engine.costs import CASES
from tests.engine.desk import PURSE, ROUNDINGS, Desk, called_desk, order_op

ROOT = Path(__file__).parents[2]
# So many operations that each undo 999 visits use up a block's allowance.
ENOUGH = WASTED_VISITS_MAX // 999 + 1


def test_a_hundred_times_the_state_costs_no_more_lines():
    environment = os.environ | {"PYTHONPATH": f"{ROOT / 'node'}{os.pathsep}{ROOT / 'clients'}"}
    command = [sys.executable, "-m", "tests.engine.costs"]
    counted = json.loads(subprocess.check_output(command, cwd=ROOT, env=environment))
    for case in CASES:
        for small, large in zip(*counted[case.__name__], strict=True):
            assert 0 < large <= 1.2 * small, counted


def test_an_account_costs_the_same_among_a_thousand_assets():
    def cost(count):
        assets = [{"symbol": f"A{number}", "precision": 0} for number in range(count)]
        desk = Desk(assets=assets, markets=[], accounts=[], faucet={"A7": "1"})
        ops = [{"op": "register", "account": f"user-{number}"} for number in range(200)]
        tracemalloc.start()
        desk.many(ops)
        held, _ = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return held, len(msgspec.json.encode([r for r in desk.rows() if r[0] == "account"]))

    (small_held, small_stored), (large_held, large_stored) = cost(10), cost(1_000)
    assert large_held < 1.2 * small_held and large_stored == small_stored


def test_a_balance_that_is_spent_or_only_quoted_is_forgotten():
    desk = Desk()
    desk.do("transfer", "alice", to="bob", asset="USD", amount=PURSE)
    desk.quote("transfer", "bob", to="alice", asset="USD", amount=1)
    assert list(desk.state.accounts["alice"].balances) == ["CORE"]


def test_all_sides_share_one_bound_on_cached_prices():
    sides = list(Desk().state.sides.values())
    for price in range(PRICES_CACHED_MAX + 3):
        sides[price % 2].parse_price(str(price + 1))
    assert sum(len(side.prices) for side in sides) == 3


def run(desk, ops, rules=RULES_VERSION):
    """Each result's reason, and the visits made."""
    before, engine = desk.state.journal.visits, desk.engine
    engine.begin_block(BlockParams(desk.state.now, rules))
    results = [engine.apply(read_operation(op)) for op in ops]
    engine.end_block()
    return results, desk.state.journal.visits - before


def reasons(results):
    return [getattr(result, "reason", None) for result in results]


@pytest.mark.parametrize("rounding", ROUNDINGS)
@pytest.mark.parametrize(("side", "price"), [("buy", 5_000), ("buy", "market"), ("sell", 1)])
def test_foks_that_plainly_cannot_fill_are_not_matched(rounding, side, price):
    desk, other = Desk(rounding), "sell" if side == "buy" else "buy"
    desk.many([order_op("alice", other, 1, 2 + number // 10) for number in range(999)])
    results, visits = run(desk, [order_op("bob", side, 1_000, price, tif="fok")] * 1_000)
    assert (reasons(results), visits) == (["cannot_fill"] * 1_000, 1_000)


def test_a_level_that_a_quote_left_empty_counts_for_nothing():
    desk = Desk()
    desk.many([order_op("alice", "sell", 1, 1 + number) for number in range(63)])
    desk.quote(**order_op("alice", "sell", 1, 70))
    assert run(desk, [order_op("bob", "buy", 100, 99, tif="fok")])[1] == 0


def late_fok():
    desk = Desk()
    desk.many([order_op("alice", "sell", 1, 2)] * 999 + [order_op("bob", "sell", 1, 2)])
    return desk, order_op("bob", "buy", 1_000, 2, tif="fok", stp="cancel_taker"), "cannot_fill"


def dear_swap():
    desk = Desk("cap4")
    desk.many([order_op("alice", "sell", 1, 2)] * 999)
    swap = {"op": "swap", "account": "bob", "path": ["USD", "CORE"], "receive": 999, "max_send": 1}
    return desk, swap, "over_max_send"


def called_loan():
    desk = called_desk()
    desk.feed(200)
    desk.borrow("carol", 1_000_000, 0)
    desk.many([order_op("carol", "buy", 1, 200)] * 999)
    loan = {
        "op": "adjust_position",
        "account": "bob",
        "asset": "USD",
        "debt": 400_000,
        "collateral": 3_000,
    }
    return desk, loan, "would_be_called"


@pytest.mark.parametrize("scene", [late_fok, dear_swap, called_loan])
def test_a_block_undoes_only_so_much(scene):
    desk, op, reason = scene()
    tried = ceil(WASTED_VISITS_MAX / run(desk, [op])[1])
    results, visits = run(desk, [op] * 1_000)
    assert reasons(results) == [reason] * tried + ["too_much_work"] * (1_000 - tried)
    assert visits < WASTED_VISITS_MAX + VISITS_MAX
    assert results[-1].message.endswith("send it again")
    assert reasons(run(desk, [op])[0]) == [reason]


def test_the_first_rules_have_no_allowance():
    desk, op, reason = late_fok()
    assert reasons(run(desk, [op] * (ENOUGH + 1), rules=1)[0]) == [reason] * (ENOUGH + 1)


def test_fired_foks_have_an_allowance_of_their_own_and_wait_when_it_is_gone():
    desk, op, reason = late_fok()
    desk.many([op | {"stop_loss": 1}] * (ENOUGH + 2))
    results, _ = run(desk, [order_op("dave", "sell", 1, 1), order_op("erin", "buy", 1, 1), op])
    assert (results[-1].reason, len(desk.state.fired.items)) == (reason, 2)
    assert desk.wait(0).orders == [("bob", "cancelled cannot_fill")] * 2


def test_one_accounts_fired_foks_do_not_hold_up_anothers_stops():
    desk, op, _ = late_fok()
    desk.many([op | {"stop_loss": 1}] * (10 * ENOUGH))
    desk.many([order_op("carol", "buy", 1, 2, stop_loss=1, **t) for t in ({"tif": "fok"}, {})])
    run(desk, [order_op("dave", "sell", 1, 1), order_op("erin", "buy", 1, 1)])
    assert desk.state.firing.wasted_by == {"bob": ENOUGH * 999}
    assert desk.state.accounts["carol"].order_count == 1
    restored = snapshot.restore(desk.state.genesis, desk.rows())
    second = desk.wait(0)
    assert [order for order in second.orders if order[0] == "carol"] == [("carol", "filled")]
    assert restored.run_block(0, [])[1] == second.events
