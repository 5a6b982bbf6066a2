"""Keep every trade of a market in SQLite: python recorder.py [URL [MARKET [FILE]]]

Kill it, or the node, at any moment. It carries on from the last block that it stored.
"""

import asyncio
import sqlite3
import sys

from fairfill_client import Client, ClientError

SCHEMA = """
CREATE TABLE IF NOT EXISTS progress (market TEXT PRIMARY KEY, chain TEXT, height INTEGER);
CREATE TABLE IF NOT EXISTS trades (
    market TEXT, id INTEGER, height INTEGER, time INTEGER,
    side TEXT, price TEXT, amount TEXT, total TEXT,
    PRIMARY KEY (market, id)
);
"""


def row(market, trade):
    # As text, because SQLite's numbers would lose digits.
    numbers = (f"{number:f}" for number in (trade.price, trade.amount, trade.total))
    return (market, trade.id, trade.height, trade.time, trade.side, *numbers)


async def main(url="ws://127.0.0.1:8765/ws", market="CORE/USD", file="trades.db"):
    market = market.upper()
    db = sqlite3.connect(file)
    db.executescript(SCHEMA)
    saved = db.execute("SELECT chain, height FROM progress WHERE market = ?", [market]).fetchone()
    chain, height = saved or (None, None)

    # With `chain`, a wiped node is an error, and not a second history in the same table.
    async with Client(*url.split(","), chain=chain) as client:
        if height is None:
            height = max(0, (await client.info()).oldest_height - 1)  # all that the node keeps
        async for update in await client.trades(market, since=height):
            rows = [row(market, trade) for trade in update.trades]
            with db:  # the trades and the place to resume from are stored together, or not at all
                db.executemany("INSERT INTO trades VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)
                db.execute(
                    "REPLACE INTO progress VALUES (?, ?, ?)", (market, client.chain, update.height)
                )
            print(f"block {update.height}: up to trade {update.trades[-1].id}", flush=True)


try:
    asyncio.run(main(*sys.argv[1:]))
except ClientError as error:
    sys.exit(f"recorder: {error}")
