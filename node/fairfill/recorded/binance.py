"""Binance's raw streams, spot or futures, kept in step with their snapshots as its docs say."""

import math
import re
from collections import OrderedDict, deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from statistics import median
from typing import Any, Final, NamedTuple

import orjson

from fairfill.recorded.files import RecordedFile, checked_time, plain_symbol
from fairfill.recorded.messages import Trade, Update, exact, positive
from fairfill_client._text_files import FileError

Json = dict[str, Any]

# A snapshot may stand this many updates after its place among them.
LOOKAHEAD: Final = 1_000
# One that no update has met this long after it came is of another symbol.
SNAPSHOT_AGE_MAX: Final = 60_000_000
SNAPSHOTS_MAX: Final = 500
RECENT_TRADES: Final = 1_000
RECENT_PRICES: Final = 51
# Symbols whose prices are within this share of each other cannot be told apart by them.
NEAR: Final = 0.02
# A futures trade's `X`.
OFF_BOOK: Final = ("INSURANCE_FUND", "ADL", "NA")
# A stream may be asked for microseconds, and a later time than this is in those.
MILLISECONDS_MAX: Final = 10**14
DAMAGE: Final = (ValueError, LookupError, TypeError, AttributeError)

# Streams of the top levels alone look like snapshots on spot, and like updates on futures.
_PARTIAL_DEPTH: Final = re.compile(r"@depth\d")


def has_depth(line: str) -> bool:
    return '"depthUpdate"' in line or '"lastUpdateId"' in line


def has_trade(line: str) -> bool:
    return '"trade"' in line


def _message(line: str) -> Json:
    """Empty for a line that is passed by."""
    start = line.find("{")
    if line[start - 1 : start] == "[" or (start < 0 and not line[0].isdigit()):
        return {}
    outer = orjson.loads(line[start:] if start >= 0 else "")
    message, stream = outer.get("data", outer), outer.get("stream", "")
    if not isinstance(message, dict) or _PARTIAL_DEPTH.search(stream):
        return {}
    named = message.get("s") or message.get("symbol") or outer.get("symbol")
    message["s"] = str(named or stream.partition("@")[0])
    return message


def _time(message: Json) -> int:
    time = int(message["E"])
    return checked_time(time if time > MILLISECONDS_MAX else time * 1000)


def _sizes(bids: list[Any], asks: list[Any]) -> dict[int, int]:
    sizes = {-positive(level[0]): exact(level[1]) for level in bids}
    return sizes | {positive(level[0]): exact(level[1]) for level in asks}


def trades(file: RecordedFile) -> Iterator[Trade]:
    # Two connections overlap when a recorder renews one.
    recent: OrderedDict[tuple[object, Trade], None] = OrderedDict()
    for number, line in file.lines():
        if not has_trade(line):
            continue
        try:
            message = _message(line)
            if message.get("e") != "trade" or not file.is_played(message["s"]):
                continue
            if message.get("X") in OFF_BOOK:
                file.note("off_book_trades", number)
                continue
            price, size = positive(message["p"]), positive(message["q"])
            trade = Trade(_time(message), price, size, not message["m"])
            if "t" in message and (message["t"], trade) in recent:
                file.note("repeated", number)
                continue
            recent[message.get("t"), trade] = None
            if len(recent) > RECENT_TRADES:
                recent.popitem(last=False)
            yield trade
        except DAMAGE as error:
            file.note_damage(number, error)


class _Diff(NamedTuple):
    line: int
    update: Update
    # The book's update id before it and after it. Futures give the first as `pu`.
    before: int
    after: int
    is_futures: bool


@dataclass
class _Snapshot:
    line: int
    symbol: str
    id: int
    sizes: dict[int, int]
    price: float
    # On spot it has none, and takes that of the next message.
    time: int | None


@dataclass
class _Stream:
    """What tells one symbol's snapshots from another's."""

    first_id: int
    last_id: int = 0
    prices: deque[float] = field(default_factory=lambda: deque(maxlen=RECENT_PRICES))

    def distance(self, price: float) -> float:
        return abs(math.log(price / median(self.prices))) if self.prices and price else 0.0


def updates(file: RecordedFile) -> Iterator[Update]:
    return _Depth(file).updates()


class _Depth:
    def __init__(self, file: RecordedFile) -> None:
        self._file = file
        self._snapshots: deque[_Snapshot] = deque(maxlen=SNAPSHOTS_MAX)
        self._streams: dict[str, _Stream] = {}
        # The book's update id, while it is in step.
        self._id: int | None = None
        self._has_started = False
        self._last_snapshot_line = self._last_time = self._last_id = 0

    def updates(self) -> Iterator[Update]:
        ahead: deque[_Diff] = deque()
        for diff in self._read():
            ahead.append(diff)
            if len(ahead) > LOOKAHEAD:
                yield from self._apply(ahead.popleft())
        for diff in ahead:
            yield from self._apply(diff)
        for snapshot in self._snapshots:
            time = snapshot.time or self._last_time
            if time and snapshot.id >= self._last_id and self._is_ours(snapshot):
                self._has_started = True
                yield Update(time, snapshot.sizes, True)
        if self._last_snapshot_line and not self._has_started:
            raise FileError(
                f"no snapshot, such as that on line {self._last_snapshot_line}, fits the update "
                "ids of its symbol; take one after the stream has opened"
            )

    def _read(self) -> Iterator[_Diff]:
        untimed: list[_Snapshot] = []
        for number, line in self._file.lines():
            # Most lines are whole ones of other streams.
            if not (untimed or has_depth(line)) and line.endswith("}\n"):
                continue
            try:
                message = _message(line)
                if "E" in message and "lastUpdateId" not in message:
                    self._last_time = time = _time(message)
                    while untimed:
                        snapshot = untimed.pop()
                        snapshot.time = min(time, snapshot.time or time)
                if "lastUpdateId" in message:
                    untimed.append(self._keep_snapshot(number, message))
                    del untimed[:-SNAPSHOTS_MAX]
                elif message.get("e") == "depthUpdate" and (diff := self._diff(number, message)):
                    yield diff
            except DAMAGE as error:
                # The pass that reads the trades counts those.
                if not has_trade(line):
                    self._file.note_damage(number, error)

    def _keep_snapshot(self, number: int, message: Json) -> _Snapshot:
        bids, asks, time = message["bids"], message["asks"], message.get("E") and _time(message)
        price = float((bids or asks or [[0]])[0][0])
        last_id, sizes = int(message["lastUpdateId"]), _sizes(bids, asks)
        self._snapshots.append(_Snapshot(number, message["s"], last_id, sizes, price, time))
        self._last_snapshot_line = number
        return self._snapshots[-1]

    def _diff(self, number: int, message: Json) -> _Diff | None:
        """None for another symbol's."""
        symbol, bids, asks = message["s"], message["b"], message["a"]
        before, after = int(message.get("pu", int(message["U"]) - 1)), int(message["u"])
        stream = self._streams.get(symbol) or self._streams.setdefault(symbol, _Stream(before))
        stream.last_id = after
        for level in bids[:1] + asks[:1]:
            stream.prices.append(float(level[0]))
        if not self._file.is_played(symbol):
            return None
        update = Update(_time(message), _sizes(bids, asks))
        return _Diff(number, update, before, after, "pu" in message)

    def _apply(self, diff: _Diff) -> Iterator[Update]:
        file, time, known = self._file, diff.update.time, self._id
        self._last_id = max(self._last_id, diff.after)
        if (snapshot := self._take_snapshot(diff)) is not None:
            self._has_started = True
            yield Update(min(time, snapshot.time or time), snapshot.sizes, True)
        elif known is None:
            file.note("after_gap" if self._has_started else "before_snapshot", diff.line)
            return
        elif diff.after <= known:
            file.note("repeated", diff.line)
            return
        elif diff.before > known or (diff.is_futures and diff.before != known):
            file.note("gaps", diff.line)
            file.note("after_gap", diff.line)
            self._id = None
            yield Update(time, {}, True)
            return
        self._id = diff.after
        yield diff.update

    def _take_snapshot(self, diff: _Diff) -> _Snapshot | None:
        """The one that this update carries on from. Those that no later one can are dropped."""
        found, least = None, max(diff.before, self._id or 0)
        for snapshot in list(self._snapshots):
            if least <= snapshot.id < diff.after and self._is_ours(snapshot):
                found = snapshot
            age = diff.update.time - (snapshot.time or diff.update.time)
            if snapshot.id < diff.after or age > SNAPSHOT_AGE_MAX:
                self._snapshots.remove(snapshot)
        return found

    def _is_ours(self, snapshot: _Snapshot) -> bool:
        """A reply of the REST API names no symbol, and all futures share one run of ids."""
        if snapshot.symbol:
            return self._file.is_played(snapshot.symbol)
        others = {plain_symbol(name): stream for name, stream in self._streams.items()}
        ours = others.pop(self._file.symbol or "", _Stream(0))
        distance = ours.distance(snapshot.price)
        if any(distance > 2 * each.distance(snapshot.price) + NEAR for each in others.values()):
            return False
        for name, stream in others.items():
            is_near = stream.distance(snapshot.price) <= 2 * distance + NEAR
            if is_near and stream.first_id <= snapshot.id <= stream.last_id:
                if snapshot.id > ours.last_id:
                    return False
                raise FileError(
                    f"the snapshot on line {snapshot.line} may be of {self._file.symbol} or of "
                    f'{name}; add a "symbol" to it, or keep the lines of one'
                )
        return True
