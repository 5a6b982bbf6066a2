"""What is true: every block that reached the disk, run by an engine that never restarts."""

from collections import defaultdict

from fairfill.chain.blocks import read_block
from fairfill.engine.events import OrderChanged, Traded
from fairfill.engine.numbers import format_amount
from fairfill.engine.operations import Cancel
from fairfill.engine.orders import describe_open
from fairfill.engine.refusals import BY_REASON, Refusal
from fairfill.history.candles import INTERVAL_SECONDS
from fairfill.history.topics import BlockTopics
from fairfill.store.base import BLOCK_COLUMNS
from fairfill.store.records import BlockRow
from fairfill.streams.market_data import order_changes
from fairfill.wire import present
from tests.simulation.keys import Keys

# A submit begins with a cancel of this and a number, by which it is found in the blocks.
MARK = "mark-"


class Wrong(AssertionError):
    """The node broke a promise."""


def need(condition, complaint):
    if not condition:
        raise Wrong(complaint)


def same(what, got, want):
    if got != want:
        raise Wrong(f"{what}: got {got}, want {want}")


def as_stored(result):
    """A block keeps only a refusal's reason."""
    return BY_REASON[result.reason] if isinstance(result, Refusal) else result


class Model:
    def __init__(self, engine):
        self.engine, self.state = engine, engine.state
        self.rows, self.blocks = [], []
        # By mark: the height and the index of its operation.
        self.marks = {}
        self.ops = 0
        self.keys = Keys(same)
        # By channel and name: (height, time, events) for each block that has news of it.
        self.entries = defaultdict(list)
        self.events = []
        # By height and order id, since a trail moves with no event.
        self.stop_prices = []

    @property
    def height(self):
        return len(self.rows) - 1

    def read_new_blocks(self, connection):
        sql = f"SELECT {BLOCK_COLUMNS} FROM blocks WHERE height > ? ORDER BY height"
        for values in connection.execute(sql, (self.height,)).fetchall():
            self._add(BlockRow(*values))
            self.keys.read_block(self.height, self.blocks[-1], connection)

    def _add(self, row):
        block = read_block(row)
        same("the next height", row.height, self.height + 1)
        if self.rows:
            same("a block's parent", row.parent, self.rows[-1].hash)
            need(row.time >= self.rows[-1].time, f"time went back at height {row.height}")
            results, events = self.engine.run_block(
                row.time, block.ops, block.header.open_orders_max
            )
            same(f"the events at height {row.height}", block.events, events)
            same(
                f"the results at height {row.height}",
                block.results(),
                list(map(as_stored, results)),
            )
        self.rows.append(row)
        waiting = [present.order(self.state, describe_open(o)) for o in self.state.waiting_orders()]
        self.stop_prices.append({order["order_id"]: order["stop_price"] for order in waiting})
        self.blocks.append(block)
        for index, op in enumerate(block.ops):
            if type(op) is Cancel and (op.client_id or "").startswith(MARK):
                need(op.client_id not in self.marks, f"{op.client_id} ran twice")
                self.marks[op.client_id] = row.height, index
            else:
                self.ops += 1
        for channel, topics in BlockTopics(row.height, row.time, block.events).by_channel.items():
            for name, events in topics.items():
                if channel == "orders" and not order_changes(self.state.markets[name], events):
                    continue
                self.entries[channel, name].append((row.height, row.time, events))
        self.events += [(row.height, row.time, event) for event in block.events]

    def next_entry(self, channel, name, after):
        return next((entry for entry in self.entries[channel, name] if entry[0] > after), None)

    def first_kept(self, oldest):
        """History is pruned in whole chunks, so it starts somewhat before the oldest block."""
        return max((row.height + 1 for row in self.rows[:oldest] if row.indexed), default=0)

    # The paged lists, as (cursor, item) in order, from the events of heights `first` to `last`.

    def _between(self, first, last):
        return [entry for entry in self.events if first <= entry[0] <= last]

    def get_trades(self, params, first, last):
        market = self.state.markets[params["market"]]
        return [
            (event.id, present.trade(market, event, height, time))
            for height, time, event in self._between(first, last)
            if type(event) is Traded and event.market == market.name
        ]

    def get_fills(self, params, first, last):
        found, counts = [], defaultdict(int)
        for height, time, event in self._between(first, last):
            for fill in present.fills(self.state, event, params["account"]):
                cursor = height, counts[height]
                counts[height] += 1
                if params.get("market", fill["market"]) == fill["market"]:
                    place = {"id": "{}-{}".format(*cursor), "height": height, "time": time}
                    found.append((cursor, place | fill))
        return found

    def get_orders(self, params, first, last):
        newest = {
            event.order_id: (height, time, event)
            for height, time, event in self._between(0, last)
            if isinstance(event, OrderChanged) and event.account == params["account"]
        }
        found = []
        for number, (height, time, event) in sorted(newest.items()):
            order, is_open = present.order(self.state, event), event.status == "open"
            if is_open:
                order.pop("reason", None)
                order["stop_price"] = self.stop_prices[last].get(number)
            if (is_open or height >= first) and params.get("market", event.market) == event.market:
                found.append((number, order | {"closed": None if is_open else time}))
        return found

    def get_candles(self, params, first, last):
        """Candles outlive pruning, so `first` is of no account."""
        market, groups = self.state.markets[params["market"]], defaultdict(list)
        length = INTERVAL_SECONDS[params["interval"]] * 1000
        for _, time, event in self._between(0, last):
            if type(event) is Traded and event.market == market.name:
                groups[time // length * length].append(event)
        return [(time, _candle(market, time, trades)) for time, trades in groups.items()]


def _candle(market, time, trades):
    ticks = [trade.tick for trade in trades]
    prices = {"open": ticks[0], "high": max(ticks), "low": min(ticks), "close": ticks[-1]}
    return {
        "time": time,
        **{name: format_amount(tick, market.price_decimals) for name, tick in prices.items()},
        "amount": format_amount(sum(trade.amount for trade in trades), market.base.precision),
        "total": format_amount(sum(trade.total for trade in trades), market.quote.precision),
        "trades": len(trades),
    }
