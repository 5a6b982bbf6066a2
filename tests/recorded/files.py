"""Writes small recordings. Times are ms after `START`, and levels are {price: size}."""

import json
from pathlib import Path

from fairfill.recorded.recording import book_in

START = 1_723_161_200_000
LOBSTER_NAME = "ACME_2012-06-21_34200000_57600000_message_10.csv"
# 09:30 in New York, in summer.
LOBSTER_START = 1_340_285_400_000


def _levels(levels):
    return [[str(price), str(size)] for price, size in (levels or {}).items()]


def snapshot(last_id, bids, asks, **more):
    return {"lastUpdateId": last_id, "bids": _levels(bids), "asks": _levels(asks)} | more


def depth(ms, ids, bids=None, asks=None, symbol="BTCUSDT", **more):
    first, last = ids if isinstance(ids, tuple) else (ids, ids)
    head = {"e": "depthUpdate", "E": START + ms, "s": symbol, "U": first, "u": last}
    return head | {"b": _levels(bids), "a": _levels(asks)} | more


def trade(ms, side, size, price, symbol="BTCUSDT", **more):
    head = {"e": "trade", "E": START + ms, "s": symbol, "t": ms}
    return head | {"p": str(price), "q": str(size), "m": side == "sell"} | more


def binance(*messages):
    return "".join(f"{json.dumps(message)}\n" for message in messages)


def tardis(*rows, third="is_snapshot"):
    """A row is its ms, the fifth column, side, price and amount."""
    lines = [f"exchange,symbol,timestamp,local_timestamp,{third},side,price,amount"]
    for ms, *cells in rows:
        time = (START + ms) * 1000
        lines.append(",".join(map(str, ["deribit", "BTC-PERPETUAL", time, time + 900, *cells])))
    return "\n".join(lines) + "\n"


def lobster(*rows):
    """A row is its ms, type, order, size, price in dollars and side."""
    return "".join(
        f"{34_200 + ms / 1000:.9f},{kind},{order},{size},{round(price * 10_000)},{side}\n"
        for ms, kind, order, size, price, side in rows
    )


def surveyed(market, *contents, name="book"):
    """Writes to the working directory."""
    paths = [Path(name + ".2" * number) for number in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    book = book_in(market, paths)
    book.survey(lambda done, total: None)
    return book
