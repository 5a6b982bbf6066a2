"""What holds for any flow of operations. FAIRFILL_SEEDS=1000 hunts over more seeds."""

import os
from collections import Counter
from fractions import Fraction
from functools import cache
from math import floor
from random import Random

import msgspec
import pytest

from fairfill.engine import Engine, events, snapshot
from fairfill.engine.invariants import check_everything
from fairfill.engine.operations import SetAccount, SetMarket, StartRound
from fairfill.engine.orders import JOINED, LEFT, STAYED_ON, describe_open
from fairfill.engine.refusals import Refusal
from fairfill.engine.rules import BlockParams
from fairfill.engine.stops import firing
from fairfill.files.genesis_file import genesis_from
from fairfill.wire import present
from fairfill.wire.event_json import decode_events, encode_events
from fairfill.wire.reading import read_operation
from tests.engine.desk import ROUNDINGS, Desk, Outcome, order_op
from tests.engine.twin import Refused, Twin
from tests.support.random_ops import RandomFlow

SEEDS = range(int(os.environ.get("FAIRFILL_SEEDS", "24")))
BLOCKS = 70
A_THIRD_STOPS = {"place": 80, "stop": 54, "place_oco": 16}
MANY_REVIVALS = {"global_settle": 1.5, "bid_collateral": 12}
every_seed = pytest.mark.parametrize("seed", SEEDS)


@cache
def recorded(seed):
    """A genesis, and blocks of (time, wire operations, the same as read)."""
    wildness = 0.2 if seed % 4 == 3 else 0.02
    weights = [None, A_THIRD_STOPS, MANY_REVIVALS][seed % 3]
    flow = RandomFlow(seed, as_node=True, wildness=wildness, weights=weights)
    blocks = [flow.next_block() for _ in range(BLOCKS)]
    read = [(time, ops, [read_operation(op) for op in ops]) for time, ops in blocks]
    return genesis_from(flow.genesis, "the flow"), read


@cache
def played(seed):
    """The results and events of each block of an undisturbed run, and its last state."""
    genesis, blocks = recorded(seed)
    engine = Engine(genesis)
    return [engine.run_block(time, ops) for time, _, ops in blocks], engine.state


def all_events(seed):
    return [event for _, happened in played(seed)[0] for event in happened]


def rows(state):
    return list(snapshot.dump(state))


def test_the_flows_reach_the_rare_rules():
    seen = Counter()
    for seed in range(24):
        for event in all_events(seed):
            if isinstance(event, events.Traded):
                seen[event.taker_kind, event.maker_kind] += 1
            seen[getattr(event, "cause", None) or getattr(event, "reason", None)] += 1
    trades = [("limit", "call"), ("call", "limit"), ("settle", "call"), ("swap", "limit")]
    causes = ["black_swan", "issuer", "feed", "bids", "dust", "trimmed", "expired", "self_trade"]
    causes += ["oco", "would_cross", "cannot_fill", "suspended", "reset"]
    assert [rule for rule in trades + causes if not seen[rule]] == []


@every_seed
def test_the_invariants_hold_after_every_block(seed):
    genesis, blocks = recorded(seed)
    engine = Engine(genesis)
    for time, _, ops in blocks:
        engine.run_block(time, ops)
        check_everything(engine.state)
        assert (engine.state.journal.depth, engine.state.journal.undo) == (0, [])


@every_seed
def test_a_run_without_its_refused_operations_is_the_same_run(seed):
    genesis, blocks = recorded(seed)
    engine = Engine(genesis)
    for (time, _, ops), (results, happened) in zip(blocks, played(seed)[0], strict=True):
        kept = [index for index, result in enumerate(results) if not isinstance(result, Refusal)]
        outcome = engine.run_block(time, [ops[index] for index in kept])
        assert outcome == ([results[index] for index in kept], happened)
    assert rows(engine.state) == rows(played(seed)[1])


@every_seed
def test_a_quote_foretells_the_result_and_changes_nothing(seed):
    genesis, blocks = recorded(seed)
    engine, rng = Engine(genesis), Random(seed)
    others = [op for _, _, ops in blocks for op in ops]
    for (time, _, ops), (_, happened) in zip(blocks, played(seed)[0], strict=True):
        engine.quote(rng.choice(others))
        engine.begin_block(BlockParams(time))
        for op in ops:
            start, foretold = len(engine.state.events), engine.quote(op)
            engine.quote(rng.choice(others))
            result = engine.apply(op, fires=False)
            # A quote does not try the operator's changes on others' orders.
            made = engine.state.events[start:]
            is_sweeping = isinstance(op, SetMarket | SetAccount | StartRound)
            assert foretold == (result, made[: len(foretold[1])] if is_sweeping else made)
            assert not isinstance(result, events.Event) or result is engine.state.events[-1]
            firing.run_fired(engine.state, start)
        assert engine.end_block() == happened
    check_everything(engine.state)
    assert rows(engine.state) == rows(played(seed)[1])


@every_seed
def test_a_restored_snapshot_carries_on_identically(seed):
    genesis, blocks = recorded(seed)
    engine, rng = Engine(genesis), Random(seed)
    for (time, _, ops), outcome in zip(blocks, played(seed)[0], strict=True):
        if rng.random() < 0.2:
            stored = msgspec.json.encode(rows(engine.state))
            engine = snapshot.restore(genesis, msgspec.json.decode(stored))
            check_everything(engine.state)
        assert engine.run_block(time, ops) == outcome
    assert rows(engine.state) == rows(played(seed)[1])
    assert marked(engine.state) == marked(played(seed)[1])


def marked(state):
    return {session: sorted(orders) for session, orders in state.sessions.items()}


def lots_of_trades(seed):
    """By market and id, the lot under which a trade was made, if there was one."""
    genesis, blocks = recorded(seed)
    engine, lots = Engine(genesis), {}
    for time, _, ops in blocks:
        engine.begin_block(BlockParams(time))
        for op in [*ops, None]:
            made = engine.end_block() if op is None else (engine.apply(op), engine.state.events)[1]
            for trade in Outcome(None, made).of(events.Traded):
                limits = engine.state.markets[trade.market].limits
                lots.setdefault((trade.market, trade.id), limits.lot if limits else 1)
    return {trade: lot for trade, lot in lots.items() if lot > 1}


@every_seed
def test_nobody_pays_more_than_enough(seed):
    """One unit less would not have covered what a party got, at the maker's price."""
    markets, in_lots = played(seed)[1].markets, lots_of_trades(seed)
    accounts = played(seed)[1].accounts
    for trade in Outcome(None, all_events(seed)).of(events.Traded):
        market = markets[trade.market]
        price = Fraction(trade.price) * market.quote.unit / market.base.unit
        quote_is_fair = trade.total - 1 < trade.amount * price
        base_is_fair = (trade.amount - 1) * price < trade.total
        if "limit" == trade.taker_kind == trade.maker_kind and (trade.market, trade.id) in in_lots:
            is_exempt = accounts[trade.taker].exempt or accounts[trade.maker].exempt
            assert is_exempt or trade.amount % in_lots[trade.market, trade.id] == 0, trade
            quote_is_fair = base_is_fair = abs(trade.total - trade.amount * price) < 1
        assert base_is_fair if trade.side == "buy" else quote_is_fair, trade
        # A swap that sends a fixed amount must spend all of it.
        if trade.taker_kind != "swap":
            assert quote_is_fair and base_is_fair, trade
        if trade.taker_kind != "swap" and market.cap4:
            worths = trade.total, trade.amount * price
            assert 100 * (max(worths) - min(worths)) <= max(worths), trade


@every_seed
def test_a_call_and_its_fills_name_the_feed_and_what_was_paid_beyond_it(seed):
    coins, feeds = played(seed)[1].coins, {}
    for event in all_events(seed):
        if isinstance(event, events.FeedChanged):
            feeds[event.asset] = event.feed
        elif isinstance(event, events.CallChanged | events.PositionFilled):
            assert event.feed == feeds[event.asset]
        if isinstance(event, events.PositionFilled):
            coin = coins[event.asset]
            worth = event.debt_covered / Fraction(event.feed) * coin.backing.unit / coin.asset.unit
            assert event.penalty == floor(event.collateral_paid - worth)


@every_seed
def test_no_order_outgrows_its_size(seed):
    markets = played(seed)[1].markets
    for order in Outcome(None, all_events(seed)).of(events.OrderChanged):
        by_amount = order.side == "buy" and not order.by_total
        # An amend below what has filled ends the order, and a resting cap4 buy forgets its amount.
        if order.status == "open" and not (by_amount and markets[order.market].cap4):
            assert 0 < order.remaining <= order.size - (order.received if by_amount else order.paid)


@every_seed
def test_the_events_alone_rebuild_the_state(seed):
    start, end = Engine(recorded(seed)[0]).state, played(seed)[1]
    stored = encode_events(all_events(seed))
    balances, queue, positions, called, trades = holdings(start), {}, {}, set(), Counter()
    for event in decode_events(stored):
        match event:
            case events.BalanceChanged():
                balances[event.account, event.asset] = event.free, event.locked
            case events.OrderChanged() if event.move in (JOINED, STAYED_ON):
                assert (event.order_id in queue) == (event.move == STAYED_ON)
                queue[event.order_id] = event.market, event.side, event.price, event.visible_size
            case events.OrderLifted() | events.OrderChanged():
                was_resting = queue.pop(event.order_id, None) is not None
                assert was_resting == (getattr(event, "move", LEFT) == LEFT)
            case events.CallChanged():
                (called.add if event.called else called.remove)((event.asset, event.account))
            case events.PositionState():
                positions[event.asset, event.account] = event.debt, event.collateral
            case events.Traded():
                trades[event.market] += 1
                assert event.id == trades[event.market]

    assert {key: held for key, held in balances.items() if any(held)} == holdings(end)
    for side in end.sides.values():
        told = [
            (order_id, price, shown)
            for order_id, (market, name, price, shown) in queue.items()
            if (market, name) == (side.market.name, side.name)
        ]
        told.sort(key=lambda order: Fraction(order[1]), reverse=side.is_buy)
        assert told == [(order.id, order.price.text, order.visible_size) for order in side.orders()]
    assert called == {(symbol, name) for symbol, coin in end.coins.items() for name in coin.called}
    assert {key: held for key, held in positions.items() if any(held)} == {
        (symbol, name): (position.debt, position.collateral)
        for symbol, coin in end.coins.items()
        for name, position in coin.positions.items()
    }


def holdings(state):
    return {
        (name, held.asset.symbol): (held.free, held.locked)
        for name, account in state.accounts.items()
        for held in account.holdings()
    }


@every_seed
def test_the_slow_twin_agrees(seed):
    genesis, blocks = recorded(seed)
    engine, rng = Engine(genesis), Random(seed)
    for time, wire_ops, ops in blocks:
        if rng.random() < 0.1:
            engine = snapshot.restore(genesis, rows(engine.state))
        engine.begin_block(BlockParams(time))
        for wire_op, op in zip(wire_ops, ops, strict=True):
            compare_with_twin(engine, wire_op, op)
        engine.end_block()


def compare_with_twin(engine, wire_op, op):
    state, kind = engine.state, wire_op["op"]
    foretold, _ = engine.quote(op)
    refused = isinstance(foretold, Refusal)
    if not (hasattr(Twin, kind) or kind == "publish_feed") or (refused and not foretold.parsed):
        engine.apply(op)
        return
    twin, start, twin_refused = Twin(state), len(state.events), False
    if kind != "publish_feed":
        try:
            getattr(twin, kind)(wire_op)
        except Refused:
            twin_refused = True
        assert twin_refused == refused, (wire_op, foretold)
    outcome = Outcome(engine.apply(op), state.events[start:])
    if refused or outcome.of(events.GloballySettled) or outcome.of(events.Revived):
        return
    if kind == "publish_feed":
        twin.move_feed(wire_op["asset"], state.coins[wire_op["asset"]].feed)
    twin.run_fired()
    assert outcome.trades == [trade[:4] for trade in twin.trades], wire_op
    assert Twin(state).picture() == twin.picture(), wire_op
    shown = [present.order(state, describe_open(order)) for order in state.waiting_orders()]
    assert {o["order_id"]: o["stop_price"] and Fraction(o["stop_price"]) for o in shown} == {
        offer.id: None if offer.stop.is_held else offer.stop.fires_at() for offer in twin.waiting
    }


@every_seed
def test_a_fok_that_is_refused_from_the_levels_would_fail_in_matching_too(seed):
    """The first rules have no such shortcut."""
    rng = Random(seed)
    for _ in range(40):
        desk, side = Desk(rng.choice(ROUNDINGS)), rng.choice([("buy", "sell"), ("sell", "buy")])
        scale, prices = (
            rng.choice([3, 20, 400]),
            [f"{rng.randint(1, 9)}/{rng.randint(1, 9)}" for _ in range(4)],
        )
        desk.many([order_op("bob", side[0], rng.randint(1, scale), price) for price in prices])
        for _ in range(25):
            fok = order_op(
                "alice",
                side[1],
                rng.randint(1, 4 * scale),
                rng.choice([*prices, "market"]),
                tif="fok",
            )
            if side[1] == "buy" and rng.random() < 0.5:
                fok["total"] = fok.pop("amount")
            outcomes = []
            for desk.state.rules in 1, 2:
                outcomes.append(desk.quote(**fok))
            assert outcomes[0] == outcomes[1], fok
