"""The engine's state between blocks, as plain rows. They are part of the storage format."""

from collections.abc import Iterable, Iterator
from typing import Any, Final

import msgspec

from fairfill.engine import orders
from fairfill.engine.book import Order, Terms
from fairfill.engine.exchange import Engine
from fairfill.engine.genesis import AssetSpec, Genesis, MarketSpec
from fairfill.engine.numbers import Ratio, exact_value
from fairfill.engine.operations import OrderDetails
from fairfill.engine.placing import SIMPLE_TERMS
from fairfill.engine.smartcoins.coin import (
    Coin,
    CollateralBid,
    Position,
    Publication,
    SettlementRequest,
)
from fairfill.engine.smartcoins.settlement import enqueue
from fairfill.engine.state import State
from fairfill.engine.stops.stop import NOT_WAITING, Stop, read_trigger
from fairfill.engine.stops.watch import extreme_of

SnapshotRow = list[Any]

ORDERS_PER_ROW: Final = 10_000


def dump(state: State) -> Iterator[SnapshotRow]:
    """Equal states give equal rows, however they were reached."""
    yield from _catalogue_rows(state)
    supplies = [asset.supply for asset in state.assets.values()]
    yield ["state", state.now, state.last_order_id, state.last_serial, supplies]
    baselines = state.baselines or {}
    for account in state.accounts.values():
        balances = {held.asset.symbol: [held.free, held.locked] for held in account.holdings()}
        given = baselines.get(account.name) or {}
        baseline = {symbol: given[symbol] for symbol in sorted(given) if given[symbol]}
        yield ["account", account.name, balances, baseline, account.simulated]
        if account.suspended:
            yield ["suspended", account.name]
        if account.exempt:
            yield ["exempt", account.name]
    for name in [*state.listed, *sorted(state.markets.keys() - state.listed.keys())]:
        market = state.markets[name]
        yield ["market", market.name, market.last_trade_id, market.last_price]
        if market.last_two_party_price != market.last_price or market.closing_price is not None:
            yield ["valuation", name, market.last_two_party_price, _pair(market.closing_price)]
        for side in (market.bids, market.asks):
            batch: list[SnapshotRow] = []
            for order in side.orders():
                batch.append(_order_row(order))
                if len(batch) == ORDERS_PER_ROW:
                    yield ["orders", market.name, side.name, batch]
                    batch = []
            yield ["orders", market.name, side.name, batch]
    waiting = {order.id: order for order in state.waiting_orders()}
    for order_id in sorted(waiting):
        order = waiting[order_id]
        yield ["orders", order.side.market.name, order.side.name, [_order_row(order)]]
    for coin in state.coins.values():
        yield from _coin_rows(coin)


def _catalogue_rows(state: State) -> Iterator[SnapshotRow]:
    """What the operator has listed or set since the genesis, and whether a round has begun."""
    in_round = state.baselines is not None
    yield ["settings", state.operator, state.faucet, state.chosen_registration, in_round]
    if state.trades_in_lots:
        yield ["lots"]
    if state.round_start is not None:
        yield ["round", state.round_start]
    for spec in list(state.asset_specs.values())[len(state.genesis.assets) :]:
        yield ["asset", msgspec.to_builtins(spec)]
    founded = state.genesis.markets
    for index, market in enumerate(state.market_specs.values()):
        if index >= len(founded) or market != founded[index]:
            yield ["listing", msgspec.to_builtins(market)]


def _order_row(order: Order) -> SnapshotRow:
    terms = order.terms
    row: SnapshotRow = [
        order.id,
        order.owner.name,
        order.price.text,
        order.client_id,
        order.created,
        order.by_total,
        order.capped,
        order.size,
        order.left,
        order.paid,
        order.received,
        terms.tif,
        terms.stp,
        terms.expires,
        terms.session,
    ]
    stop = terms.stop
    if stop is not None:
        extreme = extreme_of(order)
        tracked = None if extreme is None else extreme.text()
        row.append(
            [*stop.trigger.texts(), stop.oco, stop.phase, tracked, stop.fired_by, stop.serial]
        )
    if terms.details is not None or order.updated != order.created:
        row.append({"updated": order.updated, "details": msgspec.to_builtins(terms.details)})
    return row


def _pair(ratio: Ratio | None) -> SnapshotRow | None:
    return None if ratio is None else [ratio.n, ratio.d]


def _ratio(pair: SnapshotRow | None) -> Ratio | None:
    return None if pair is None else Ratio(pair[0], pair[1])


def _coin_rows(coin: Coin) -> Iterator[SnapshotRow]:
    symbol = coin.symbol
    fund = [coin.settled, coin.fund, _pair(coin.fund_rate)]
    yield ["coin", symbol, _pair(coin.feed), coin.feed_lapses, coin.settled_volume, *fund]
    for feeder in sorted(coin.published):
        entry = coin.published[feeder]
        yield ["price", symbol, feeder, entry.price.n, entry.price.d, entry.lapses]
    for rank in coin.ranks:
        held = coin.by_rank[rank]
        target = _pair(held.target)
        yield ["position", symbol, held.owner.name, held.debt, held.collateral, target, held.age]
    for request in coin.requests:
        yield ["request", symbol, request.owner.name, request.serial, request.left, request.due]
    for name in sorted(coin.collateral_bids):
        bid = coin.collateral_bids[name]
        yield ["bid", symbol, name, bid.serial, bid.debt, bid.collateral]


def restore(genesis: Genesis, rows: Iterable[SnapshotRow]) -> Engine:
    engine = Engine(genesis)
    state = engine.state
    for row in rows:
        kind = row[0]
        if kind in ("settings", "asset", "listing"):
            _restore_catalogue(state, row)
        elif kind == "lots":
            state.start_trading_in_lots()
        elif kind == "round":
            state.round_start = row[1]
        elif kind == "suspended":
            state.accounts[row[1]].suspended = True
        elif kind == "exempt":
            state.accounts[row[1]].exempt = True
        elif kind == "state":
            state.now = state.block_time = row[1]
            state.last_order_id, state.last_serial = row[2], row[3]
            for asset in state.assets.values():
                asset.supply = row[4][asset.index]
        elif kind == "account":
            _restore_account(state, row[1], row[2])
            if len(row) > 3:
                state.accounts[row[1]].simulated = row[4]
                if state.baselines is not None:
                    state.baselines[row[1]] = dict(row[3])
        elif kind == "market":
            market = state.markets[row[1]]
            market.last_trade_id = row[2]
            market.last_price = market.last_two_party_price = row[3] if len(row) > 3 else None
        elif kind == "valuation":
            market = state.markets[row[1]]
            market.last_two_party_price, market.closing_price = row[2], _ratio(row[3])
        elif kind == "orders":
            _restore_orders(state, row[1], row[2], row[3])
        else:
            _restore_coin(state, state.coins[row[1]], row)
    for symbol, spec in state.asset_specs.items():
        state.assets[symbol].issuer = state.accounts.get(spec.issuer or "")
    engine.seal()
    return engine


def _restore_catalogue(state: State, row: SnapshotRow) -> None:
    if row[0] == "settings":
        state.operator, state.faucet, state.chosen_registration = row[1], row[2], row[3]
        state.baselines = {} if row[4] else None
    elif row[0] == "asset":
        asset = msgspec.convert(row[1], AssetSpec)
        state.add_asset(asset)
        state.complete_asset(asset)
    else:
        spec = msgspec.convert(row[1], MarketSpec)
        market = state.listed.get(f"{spec.base}/{spec.quote}")
        if market is None:
            state.add_market(spec)
        else:
            state.set_market(market, spec)


def _restore_account(
    state: State, name: str, balances: dict[str, SnapshotRow] | list[SnapshotRow]
) -> None:
    account = state.accounts.get(name) or state.open_account(name, {})
    for from_genesis in account.holdings():
        from_genesis.move(-from_genesis.free, 0)
    if isinstance(balances, list):
        # Version 1 lists every asset.
        balances = dict(zip(state.assets, balances, strict=True))
    for symbol, (free, locked) in balances.items():
        account.balance(state.assets[symbol]).move(free, locked)


def _restore_orders(state: State, name: str, side_name: str, rows: list[SnapshotRow]) -> None:
    market = state.markets[name]
    side = market.bids if side_name == "buy" else market.asks
    for row in rows:
        price = side.prices.get(row[2]) or side.parse_price(row[2])
        terms = SIMPLE_TERMS[row[11]]
        more = row[-1] if isinstance(row[-1], dict) else None
        stop = _restore_stop(row[15]) if len(row) > 15 and row[15] is not more else None
        details = None if more is None else msgspec.convert(more["details"], OrderDetails | None)
        if stop or details or row[12] is not None or row[13] is not None or row[14] is not None:
            terms = Terms(terms.tif, row[12], row[13], row[14], stop, details)
        owner = state.accounts[row[1]]
        order = Order(
            row[0], owner, side, price, row[3], terms, row[4], row[5], row[6], row[7], row[8]
        )
        order.paid, order.received = row[9], row[10]
        if more is not None:
            order.updated = more["updated"]
        if stop is None or stop.phase == NOT_WAITING:
            side.append(order)
            orders.index(state, order)
        else:
            extreme = None if row[15][5] is None else exact_value(row[15][5])
            orders.hold(state, order, stop.trigger, stop.phase, extreme)
        if stop is not None and stop.oco is not None and stop.oco in owner.orders:
            partner = owner.orders[stop.oco]
            orders.link(state, order, partner, True, min(order.left, partner.left))


def _restore_stop(row: SnapshotRow) -> Stop:
    stop = Stop(read_trigger(row[0], row[1], row[2]), row[3])
    stop.phase, stop.fired_by, stop.serial = row[4], row[6], row[7]
    return stop


def _restore_coin(state: State, coin: Coin, row: SnapshotRow) -> None:
    kind = row[0]
    if kind == "coin":
        coin.set_feed(_ratio(row[2]))
        coin.feed_lapses, coin.settled_volume, coin.settled, coin.fund = row[3:7]
        coin.fund_rate = Ratio(row[7][0], row[7][1])
    elif kind == "price":
        coin.published[row[2]] = Publication(Ratio(row[3], row[4]), row[5])
    elif kind == "position":
        position = Position(state.accounts[row[2]], row[3], row[4], _ratio(row[5]), row[6])
        coin.put(position)
        if coin.is_callable(position):
            coin.called.add(row[2])
    elif kind == "request":
        enqueue(SettlementRequest(row[3], state.accounts[row[2]], coin, row[4], row[5]))
    else:
        coin.put_bid(row[2], CollateralBid(row[3], state.accounts[row[2]], row[4], row[5]))
