"""Makes each table's rows out of blocks, whether a store or a scenario gives them."""

from collections.abc import Iterable, Mapping
from typing import Any, Final, NamedTuple, cast

from fairfill.engine.events import Event, PositionSeized, Traded, Transferred
from fairfill.engine.numbers import Ratio
from fairfill.engine.standings import Standings
from fairfill.engine.state import State
from fairfill.export.query import Period, Query
from fairfill.export.tables import BY_MARKET, Row, fill_row, margin_row, order_row
from fairfill.history.candles import INTERVAL_SECONDS, Candle, candle_of
from fairfill.history.topics import MARGIN, ORDERS, BlockTopics
from fairfill.streams import market_data
from fairfill.streams.book import BookWindow, ShownBook
from fairfill.wire import present, present_accounts, present_exchange


class BlockEvents(NamedTuple):
    height: int
    time: int
    events: list[Event]


class Table:
    """`state` has at least the names of each block. A book needs it as of that very block."""

    def __init__(self, query: Query, state: State) -> None:
        self.query: Final = query
        self.state: Final = state
        is_symbol = query.table in (*BY_MARKET, "margin")
        self.name: Final = query.name and (query.name.upper() if is_symbol else query.name)

    def check_names(self) -> None:
        """Raises `Malformed`. In a scenario, a name may come to be only in a later block."""
        query, state = self.query, self.state
        if query.name is not None:
            find = {"margin": state.coin} | dict.fromkeys(BY_MARKET, state.market)
            find.get(query.table, state.account)(query.name)
        if query.market is not None:
            state.market(query.market)

    def rows(self, block: BlockEvents) -> list[Row]:
        return []

    def last_rows(self, block: BlockEvents) -> list[Row]:
        return []

    def _trades(self, block: BlockEvents) -> list[tuple[str, list[Traded]]]:
        by_market: dict[str, list[Traded]] = {}
        for event in block.events:
            if type(event) is Traded and self.name in (None, event.market):
                by_market.setdefault(event.market, []).append(event)
        return [item for item in sorted(by_market.items()) if item[0] in self.state.listed]

    def _topics(self, block: BlockEvents, channel: str) -> list[tuple[str, list[Event]]]:
        by_name = BlockTopics(*block).by_channel[channel]
        return [item for item in sorted(by_name.items()) if self.name in (None, item[0])]


class TradesTable(Table):
    def rows(self, block: BlockEvents) -> list[Row]:
        return [
            {"market": name, **present.trade(self.state.markets[name], trade, *block[:2])}
            for name, trades in self._trades(block)
            for trade in trades
        ]


class OrdersTable(Table):
    def rows(self, block: BlockEvents) -> list[Row]:
        stamp, markets = {"height": block.height, "time": block.time}, self.state.markets
        return [
            order_row(stamp | {"market": name}, change, markets[name].price_decimals)
            for name, events in self._topics(block, ORDERS)
            for change in market_data.order_changes(markets[name], events)
        ]


class MarginTable(Table):
    def rows(self, block: BlockEvents) -> list[Row]:
        return [
            margin_row({"height": block.height, "time": block.time, "asset": name}, event)
            for name, events in self._topics(block, MARGIN)
            for event in present_accounts.margin_events(self.state, events)["events"]
        ]


class FillsTable(Table):
    def rows(self, block: BlockEvents) -> list[Row]:
        state, by_account = self.state, dict[str, list[Row]]()
        for event in block.events:
            if type(event) is Traded or type(event) is PositionSeized:
                for fill in present.fills(state, event, self.name):
                    own = by_account.setdefault(fill["account"], [])
                    place = {"id": f"{block.height}-{len(own)}", "height": block.height}
                    own.append({**place, "time": block.time, **fill})
        only = self.query.market and self.query.market.upper()
        return [
            fill_row(row, row["market"] and state.markets[row["market"]].price_decimals)
            for account in sorted(by_account)
            for row in by_account[account]
            if only in (None, row["market"])
        ]


class TransfersTable(Table):
    def rows(self, block: BlockEvents) -> list[Row]:
        return [
            {"height": block.height, "time": block.time, "from": event.account, "to": event.to}
            | {
                "asset": event.asset,
                "amount": present.amount(self.state, event.asset, event.amount),
            }
            for event in block.events
            if type(event) is Transferred and self.name in (None, event.account, event.to)
        ]


class CandlesTable(Table):
    def __init__(self, query: Query, state: State) -> None:
        super().__init__(query, state)
        self._ms = INTERVAL_SECONDS[query.interval] * 1000
        self._start = 0
        self._open: dict[str, Candle] = {}

    def blocks_for(self, period: Period) -> Period:
        """A candle belongs to the period in which it starts, and is whole."""
        return Period(*(-(-time // self._ms) * self._ms for time in period))

    def rows(self, block: BlockEvents) -> list[Row]:
        start = block.time - block.time % self._ms
        rows = self.last_rows(block) if start != self._start else []
        self._start = start
        for name, trades in self._trades(block):
            candle = candle_of(cast(list[Event], trades), start)
            if self._open.setdefault(name, candle) is not candle:
                self._open[name].absorb(candle)
        return rows

    def last_rows(self, block: BlockEvents) -> list[Row]:
        closed, self._open = self._open, {}
        markets = self.state.markets
        return [{"market": n, **market_data.candle(markets[n], closed[n])} for n in sorted(closed)]


class BookTable(Table):
    """The whole `book` channel: each market's levels at the first block, and then each change."""

    def __init__(self, query: Query, state: State) -> None:
        super().__init__(query, state)
        self._windows: dict[str, BookWindow] = {}

    def rows(self, block: BlockEvents) -> list[Row]:
        rows: list[Row] = []
        margin = BlockTopics(*block).by_channel[MARGIN]
        for name in self._markets():
            levels: Any
            if (window := self._windows.get(name)) is None:
                window = self._windows[name] = BookWindow(ShownBook(self.state.listed[name]), 0)
                levels = window.snapshot()
            elif window.book.is_still(margin):
                continue
            else:
                window.book.advance(margin)
                levels = window.changes() or {"bids": [], "asks": []}
            stamp = {"height": block.height, "time": block.time, "market": name}
            for side, key in ("buy", "bids"), ("sell", "asks"):
                rows += [stamp | {"side": side, "price": p, "size": s} for p, s in levels[key]]
        return rows

    def _markets(self) -> Iterable[str]:
        listed = self.state.listed
        return sorted(listed) if self.name is None else listed.keys() & {self.name}


class StandingsTable(Table):
    """The standings after the last block, with the simulated traders among them."""

    past_prices: Mapping[str, Ratio] = {}

    def last_rows(self, block: BlockEvents) -> list[Row]:
        state = self.state
        unit = present_exchange.standings_unit(state, self.query.unit)
        ranked = Standings(state, unit, True, self.past_prices)
        return [
            {"height": block.height, "time": block.time, "unit": unit.symbol}
            | {"simulated": state.accounts[row.account].simulated, **row._asdict()}
            | {"worth": present.change(state, unit.symbol, row.worth)}
            | {"profit": present.change(state, unit.symbol, row.profit)}
            for row in map(ranked.at, range(ranked.count()))
            if self.name in (None, row.account)
        ]


BY_NAME: Final[dict[str, type[Table]]] = {
    "trades": TradesTable,
    "orders": OrdersTable,
    "margin": MarginTable,
    "fills": FillsTable,
    "transfers": TransfersTable,
    "candles": CandlesTable,
    "book": BookTable,
    "standings": StandingsTable,
}
