"""The engine's state between blocks, as plain rows. They are part of the storage format."""

from collections.abc import Iterable, Iterator
from typing import Any, Final

from fairfill.engine import orders
from fairfill.engine.book import Order, Terms
from fairfill.engine.exchange import Engine
from fairfill.engine.genesis import Genesis
from fairfill.engine.numbers import Ratio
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

Row = list[Any]

ORDERS_PER_ROW: Final = 10_000


def dump(state: State) -> Iterator[Row]:
    """Equal states give equal rows, however they were reached."""
    supplies = [asset.supply for asset in state.assets.values()]
    yield ["state", state.now, state.last_order_id, state.last_serial, supplies]
    for account in state.accounts.values():
        yield ["account", account.name, [[held.free, held.locked] for held in account.balances]]
    for market in state.markets.values():
        yield ["market", market.name, market.last_trade_id]
        for side in (market.bids, market.asks):
            batch: list[Row] = []
            for order in side.orders():
                batch.append(_order_row(order))
                if len(batch) == ORDERS_PER_ROW:
                    yield ["orders", market.name, side.name, batch]
                    batch = []
            yield ["orders", market.name, side.name, batch]
    for coin in state.coins.values():
        yield from _coin_rows(coin)


def _order_row(order: Order) -> Row:
    terms = order.terms
    return [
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


def _pair(ratio: Ratio | None) -> Row | None:
    return None if ratio is None else [ratio.n, ratio.d]


def _ratio(pair: Row | None) -> Ratio | None:
    return None if pair is None else Ratio(pair[0], pair[1])


def _coin_rows(coin: Coin) -> Iterator[Row]:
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


def restore(genesis: Genesis, rows: Iterable[Row]) -> Engine:
    engine = Engine(genesis)
    state = engine.state
    for row in rows:
        kind = row[0]
        if kind == "state":
            state.now = state.block_time = row[1]
            state.last_order_id, state.last_serial = row[2], row[3]
            for asset in state.assets.values():
                asset.supply = row[4][asset.index]
        elif kind == "account":
            account = state.accounts.get(row[1]) or state.open_account(row[1], {})
            for balance, (free, locked) in zip(account.balances, row[2], strict=True):
                balance.move(free - balance.free, locked)
        elif kind == "market":
            state.markets[row[1]].last_trade_id = row[2]
        elif kind == "orders":
            _restore_orders(state, row[1], row[2], row[3])
        else:
            _restore_coin(state, state.coins[row[1]], row)
    engine.seal()
    return engine


def _restore_orders(state: State, name: str, side_name: str, rows: list[Row]) -> None:
    market = state.markets[name]
    side = market.bids if side_name == "buy" else market.asks
    for row in rows:
        price = side.prices.get(row[2]) or side.parse_price(row[2])
        terms = SIMPLE_TERMS[row[11]]
        if row[12] is not None or row[13] is not None or row[14] is not None:
            terms = Terms(terms.tif, row[12], row[13], row[14])
        owner = state.accounts[row[1]]
        order = Order(
            row[0], owner, side, price, row[3], terms, row[4], row[5], row[6], row[7], row[8]
        )
        order.paid, order.received = row[9], row[10]
        side.append(order)
        orders.index(state, order)


def _restore_coin(state: State, coin: Coin, row: Row) -> None:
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
