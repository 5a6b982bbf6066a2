"""Finds the columns that hold the time and the prices, from a header or from a row's shape."""

import re
from typing import Any, Final, NamedTuple

from fairfill_client._text_files import Unreadable
from fairfill_client.prices.cells import is_blank, looks_like_data
from fairfill_client.prices.containers import Row

# Each in order of preference, with nothing but their letters.
TIME_NAMES: Final = (
    *("opentime", "timeopen", "starttime", "timestamp", "unix", "unixtimestamp", "unixtime"),
    *("time", "datetime", "date", "transacttime", "t", "ts", "closetime", "index", "indexlevel"),
)
CLOSE_NAMES: Final = ("close", "c", "last", "price", "adjclose", "p", "rate", "value")
SYMBOL_NAMES: Final = ("symbol", "ticker", "market", "pair", "instrument", "instrumentname")
NOT_PRICES: Final = re.compile("time|date|interest|volume|change")
CLOCK: Final = re.compile(r"\d\d?:\d\d(:[\d.]+)? ?([AP]M)?(Z|[+-][\d:]+)?", re.IGNORECASE)
SHAPES_COMPARED: Final = 9
NO_LAYOUT: Final = "give the columns a header with `time` and `close` or `price`"


class Layout(NamedTuple):
    # The columns that may hold the time, best first.
    times: list[int]
    # Open, high, low and close; or one price.
    prices: list[int]
    header: Row | None = None
    # A time of day that stands apart from its date.
    clock: int | None = None
    symbol: int | None = None


def find_layout(head: list[Row]) -> tuple[Layout, int]:
    """Also returns the index of the first row of data. What stands above a header is passed by."""
    for index, row in enumerate(head):
        skipped = _before_numbered_columns(row)
        if skipped is not None and (below := next(filter(_filled, head[index + 1 :]), None)):
            times, prices, _, clock, _ = _by_shape([r[skipped:] for r in head[index + 1 :]])
            times, prices = ([at + skipped for at in each] for each in (times, prices))
            return Layout(times, prices, clock=clock and clock + skipped), head.index(below)
        if sum(map(looks_like_data, row)) >= 2 and not _is_header(row):
            headers = [above for above in head[:index] if _is_header(above)]
            if headers:
                # Of yfinance's three rows, only the first names prices.
                return _by_header(max(reversed(headers), key=_filled), row), index
            if not any(map(_is_header, head[index:])):
                if index and _filled(head[index - 1]) >= _filled(row):
                    names = ", ".join(str(cell)[:20] for cell in head[index - 1][:8])
                    raise Unreadable(f"none of its columns ({names}) is `close` or `price`")
                return _by_shape(head[index:]), index
    raise Unreadable("it holds no rows with a time and a price")


def _before_numbered_columns(row: Row) -> int | None:
    """pandas heads columns that have no names 0, 1, 2 and so on, and may put its index first."""
    names = [str(cell).strip() for cell in row if not is_blank(cell)]
    if len(names) < 2 or names != [str(number) for number in range(len(names))]:
        return None
    return next(at for at, cell in enumerate(row) if not is_blank(cell))


def _filled(row: Row) -> int:
    return sum(not is_blank(cell) for cell in row)


def _words(cell: Any) -> list[str]:
    return re.findall("[a-z]+", str(cell).lower())


def _columns(header: Row, name: str) -> list[int]:
    """Those with just this name, or else those such as `Close (USD)` and `close_price`."""
    words = [_words(cell) for cell in header]
    exact = [at for at, each in enumerate(words) if "".join(each) == name]
    # TradingView's own `high` may be followed by an indicator's `High`.
    exact = [at for at in exact if header[at] == name and name not in TIME_NAMES] or exact
    loose = [
        at
        for at, each in enumerate(words)
        if name in (*TIME_NAMES, "open", "high", "low", "close", "price")
        and len(name) > 2
        and len(each) <= 4
        and (name in each or each == [f"{name}price"])
        and (name in TIME_NAMES or not NOT_PRICES.search("".join(each)))
    ]
    return exact or [at for at in loose if "adj" not in words[at]] or loose


def _is_header(row: Row) -> bool:
    named = any(_columns(row, name) for name in CLOSE_NAMES)
    is_mostly_words = 2 * sum(map(looks_like_data, row)) < _filled(row)
    return named and len(row) > 1 and (is_mostly_words or "close" in row)


def _only(header: Row, *names: str) -> int | None:
    found = next(filter(None, (_columns(header, name) for name in names)), [])
    if len(found) > 1:
        some = ", ".join(repr(str(header[at])[:20]) for at in found[:4])
        raise Unreadable(f"several columns may hold the price ({some}); keep only one of them")
    return found[0] if found else None


def _by_header(header: Row, first: Row) -> Layout:
    if {"bid", "ask"} & {str(first[at]).lower() for at in _columns(header, "side") if first[at:]}:
        raise Unreadable("it holds the levels of a book; use the trades or the candles")
    close = _only(header, *CLOSE_NAMES)
    assert close is not None
    others = [_only(header, name, name[0]) for name in ("open", "high", "low")]
    prices = [at for at in others if at is not None] if None not in others else []
    times = [at for name in TIME_NAMES for at in _columns(header, name) if at < len(first)]
    if "T" in header and not prices:
        # In Binance's stream of trades, `t` is an id.
        times.insert(0, header.index("T"))
    times = [at for at in dict.fromkeys([*times, 0]) if at not in (*prices, close)]
    clock = _clock(first, times)
    if not (times := [at for at in times if at != clock]):
        raise Unreadable(f"no column holds the time; {NO_LAYOUT}")
    symbols = [at for at, cell in enumerate(header) if "".join(_words(cell)) in SYMBOL_NAMES]
    symbols += [at for at, cell in enumerate(first) if header[at:][:1] == ["s"] and _words(cell)]
    return Layout(times, [*prices, close], header, clock, next(iter(symbols), None))


def _clock(first: Row, times: list[int]) -> int | None:
    """Under a time's name it may be as bare as 093000. Beside a date alone it may have any name."""
    cells = [str(cell).strip() for cell in first]
    for at in times:
        if CLOCK.fullmatch(cells[at]) or (re.fullmatch(r"\d{6}", cells[at]) and at != times[-1]):
            return at
    if any(re.search(r":|\d{9}", cells[at]) for at in times):
        return None
    return next((at for at, cell in enumerate(cells) if CLOCK.fullmatch(cell)), None)


def _by_shape(rows: list[Row]) -> Layout:
    """The commonest shape, so that a damaged first row is refused and decides nothing."""
    rows = [row for row in rows if sum(map(looks_like_data, row)) >= 2][:SHAPES_COMPARED] or rows
    shapes = list(map(_shape_of, rows))
    if (layout := max(shapes, key=shapes.count)) is None:
        width = _filled(rows[shapes.index(None)])
        raise Unreadable(f"its {width} columns are in no known layout; {NO_LAYOUT}")
    return layout


def _shape_of(row: Row) -> Layout | None:
    cells = [str(cell).strip().lower() for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    flags = [at for at, cell in enumerate(cells) if cell in ("true", "false")]
    if flags and flags[0] in (5, 6):
        # Binance's trades and aggTrades start with an id and the price. The time is before a flag.
        return Layout([flags[0] - 1], [1])
    if len(cells) == 7 and list(map(looks_like_data, cells[2:5])) == [False, False, True]:
        # freqtrade's trades: time, id, type, side, price, amount and cost. The side may be null.
        return Layout([0], [4])
    clock = 1 if cells[1:] and CLOCK.fullmatch(cells[1]) else None
    start = 1 if clock is None else 2
    numbers = next((n for n, cell in enumerate([*cells[start:], ""]) if not looks_like_data(cell)))
    if numbers >= 4:
        return Layout([0], [*range(start, start + 4)], clock=clock)
    if numbers == 2 or numbers == 1 == sum(map(looks_like_data, cells[start:])):
        # A price, or Kraken's trades: a price and an amount.
        return Layout([0], [start], clock=clock)
    return None
