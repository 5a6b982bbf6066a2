"""Finds the columns that hold the time and the prices, from a header or from a row's shape."""

import re
from typing import Any, Final, NamedTuple

from fairfill_client._text_files import FileError
from fairfill_client.prices.cells import is_blank, looks_like_data
from fairfill_client.prices.containers import Row

# Each in order of preference, with nothing but their letters.
TIME_NAMES: Final = (
    *("opentime", "timeopen", "starttime", "timestamp", "unix", "unixtimestamp", "unixtime"),
    *("time", "datetime", "date", "transacttime", "t", "ts", "closetime", "index", "indexlevel"),
)
CLOSE_NAMES: Final = ("close", "c", "last", "price", "adjclose", "p", "rate", "value")
LOOSE_NAMES: Final = {*TIME_NAMES, "open", "high", "low", "close", "price"} - {"t", "ts"}
SYMBOL_NAMES: Final = ("symbol", "ticker", "market", "pair", "instrument", "instrumentname")
NOT_PRICES: Final = re.compile("time|date|interest|volume|change")
CLOCK: Final = re.compile(r"\d\d?:\d\d(:[\d.]+)? ?([AP]M)?(Z|[+-][\d:]+)?", re.IGNORECASE)
DATE: Final = re.compile(r"\d+[-/]\d+[-/]\d+")
SHAPES_COMPARED: Final = 9
CELLS_JUDGED: Final = 30
NO_LAYOUT: Final = "give the columns a header with `time` and `close` or `price`"


class Layout(NamedTuple):
    # The columns that may hold the time, best first.
    times: list[int]
    # Open, high, low and close; or a bid and an ask; or one price.
    prices: list[int]
    header: Row | None = None
    # A time of day that stands apart from its date.
    clock: int | None = None
    symbol: int = -1


def find_layout(head: list[Row]) -> tuple[Layout, int]:
    """Also returns the index of the row after the header. What stands above that is passed by."""
    headers = [at for at, row in enumerate(head) if _is_header(row)]
    below = headers[0] if headers else 0
    data = [at for at in range(below, len(head)) if _data_cells(head[at]) > 1 and at not in headers]
    if not data:
        raise FileError("it holds no rows with a time and a price")
    first = head[start := data[0]]
    if headers:
        # Of yfinance's three rows, only the first names prices.
        at = max((at for at in headers if at < start), key=lambda at: (_filled(head[at]), at))
        return _by_header(head[at], first), at + 1
    # pandas heads columns that have no names 0, 1, 2 and so on, and may put its index first.
    names, skipped = [str(cell).strip() for cell in first if not is_blank(cell)], 0
    if names == list(map(str, range(len(names)))) and data[1:]:
        start, skipped = data.pop(0) + 1, int(is_blank(first[0]))
    elif start and _filled(head[start - 1]) >= _filled(first) and not _data_cells(head[start - 1]):
        some = ", ".join(str(cell)[:20] for cell in head[start - 1][:8])
        raise FileError(f"none of its columns ({some}) is `close` or `price`")
    # The commonest shape, so that a damaged first row decides nothing.
    shapes = [_by_shape(head[at], skipped) for at in data[:SHAPES_COMPARED]]
    if (layout := max(shapes, key=shapes.count)) is None:
        raise FileError(f"its {_filled(head[data[0]])} columns are in no known layout; {NO_LAYOUT}")
    return layout, start


def _data_cells(row: Row) -> int:
    return sum(map(looks_like_data, row[:CELLS_JUDGED]))


def _filled(row: Row) -> int:
    return sum(not is_blank(cell) for cell in row)


def _words(cell: Any) -> list[str]:
    return re.findall("[a-z]+", str(cell).lower().removeprefix("best"))


def _columns(header: Row, name: str) -> list[int]:
    """Those with just this name, or else those such as `Close (USD)` and `close_price`."""
    words = {at: _words(cell) for at, cell in enumerate(header) if name[0] in str(cell).lower()}
    exact = [at for at, each in words.items() if "".join(each) in (name, f"{name}price")]
    # TradingView's own `high` may be followed by an indicator's `High`.
    exact = [at for at in exact if header[at] == name and name not in TIME_NAMES] or exact
    loose = [
        at
        for at, each in words.items()
        if name in each and name in LOOSE_NAMES and len(each) <= 4
        if name in TIME_NAMES or not NOT_PRICES.search("".join(each))
    ]
    return exact or [at for at in loose if "adj" not in words[at]] or loose


def _is_header(row: Row) -> bool:
    is_mostly_words = 2 * _data_cells(row) < _filled(row[:CELLS_JUDGED])
    if len(row) < 2 or not (is_mostly_words or "close" in row):
        return False
    return any(_columns(row, name) for name in (*CLOSE_NAMES, "bid", "ask")) or bool(_series(row))


def _series(header: Row) -> list[int]:
    """As FRED writes one: a date, and one other column, which has the name of the series."""
    named = [at for at, cell in enumerate(header) if _words(cell)]
    others = [at for at in named if not NOT_PRICES.search(str(header[at]).lower())]
    is_dated = any(_columns(header, name) for name in ("date", "time", "timestamp"))
    return others if len(named) == 2 and len(others) == 1 and is_dated else []


def _only(header: Row, *names: str) -> list[int]:
    found = next(filter(None, (_columns(header, name) for name in names)), [])
    if len(found) > 1:
        some = ", ".join(repr(str(header[at])[:20]) for at in found[:4])
        raise FileError(f"several columns may hold the price ({some}); keep only one of them")
    return found


def _by_header(header: Row, first: Row) -> Layout:
    sides = {str(first[at]).lower() for at in _columns(header, "side") if first[at:]}
    if {"bid", "ask"} & sides or _columns(header, "issnapshot"):
        raise FileError("it holds the levels of a book, but not as a file of Tardis's does")
    prices = _columns(header, "bid")[:1] + _columns(header, "ask")[:1]
    if not prices or any(len(_columns(header, name)) == 1 for name in CLOSE_NAMES):
        close = _only(header, *CLOSE_NAMES) or _series(header)
        others = [at for name in ("open", "high", "low") for at in _only(header, name, name[0])]
        prices = others + close if len(others) == 3 else close
    times = [at for name in TIME_NAMES for at in _columns(header, name) if at < len(first)]
    if "T" in header and len(prices) == 1:
        # In Binance's stream of trades, `t` is an id.
        times.insert(0, header.index("T"))
    # With no such name, it is a column of dates, or else the first.
    dates = [at for at, cell in enumerate(first[: len(header)]) if DATE.match(str(cell))]
    times = [at for at in dict.fromkeys([*times, *dates[:1], 0]) if at not in prices]
    clock = _clock(first, times)
    if not (times := [at for at in times if at != clock]):
        raise FileError(f"no column holds the time; {NO_LAYOUT}")
    symbols = [at for at, cell in enumerate(header) if "".join(_words(cell)) in SYMBOL_NAMES]
    symbols += [at for at, cell in enumerate(first) if header[at:][:1] == ["s"] and _words(cell)]
    return Layout(times, prices, header, clock, next(iter(symbols), -1))


def _clock(first: Row, times: list[int]) -> int | None:
    """Under a time's name it may be as bare as 093000. Beside a date alone it may have any name."""
    cells = [str(cell).strip() for cell in first]
    for at in times:
        if CLOCK.fullmatch(cells[at]) or (re.fullmatch(r"\d{6}", cells[at]) and at != times[-1]):
            return at
    if any(re.search(r":|\d{9}", cells[at]) for at in times):
        return None
    return next((at for at, cell in enumerate(cells) if CLOCK.fullmatch(cell)), None)


def _by_shape(row: Row, at: int) -> Layout | None:
    """`at` is its first column."""
    cells = [str(cell).strip().lower() for cell in row[at:CELLS_JUDGED]]
    are_data = list(map(looks_like_data, cells))
    flags = [n for n, cell in enumerate(cells) if cell in ("true", "false")]
    if flags and flags[0] in (5, 6):
        # Binance's trades and aggTrades start with an id and the price. The time is before a flag.
        return Layout([at + flags[0] - 1], [at + 1])
    if are_data[2:7] == [False, False, True, True, True] and not any(cells[7:]):
        # freqtrade's trades: time, id, type, side, price, amount and cost. The side may be null.
        return Layout([at], [at + 4])
    clock = at + 1 if cells[1:] and CLOCK.fullmatch(cells[1]) else None
    start = 1 if clock is None else 2
    numbers = [*are_data[start:], False].index(False)
    if numbers >= 4:
        return Layout([at], [*range(at + start, at + start + 4)], clock=clock)
    if numbers == 2 or numbers == 1 == sum(are_data[start:]):
        # A price, or Kraken's trades: a price and an amount.
        return Layout([at], [at + start], clock=clock)
    return None
