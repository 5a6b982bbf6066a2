"""Keep every order, trade and margin event in SQLite: python recorder.py [URL [FILE]]

Kill it, or the node, at any moment. It carries on from the last block that it stored, and its
tables hold what `fairfill export` writes.
"""

import asyncio
import sqlite3
import sys
from datetime import UTC, datetime

from fairfill_client import Client, ClientError, round_down, round_up

# A table for each channel. A column with no type keeps a number as text, with all its digits.
COLUMNS = {
    "orders": "market type order_id account side price size exact_price",
    "trades": """id market price exact_price amount total side kind maker taker maker_kind
        taker_kind maker_order_id taker_order_id""",
    "margin": """asset type account feed squeeze_price debt collateral ratio target_ratio
        debt_covered collateral_paid penalty price role counterparty market trade_id cause
        settlement_price fund supply paid received fee status exact_feed exact_price""",
}
COLUMNS = {table: f"datetime time height {names}".split() for table, names in COLUMNS.items()}
FEED_DECIMALS = 12


def numbers(event, names, decimals):
    """An exact price may be "n/d", so it gets a number beside it, rounded as a book does."""
    rounded = round_up if event.get("side") == "sell" else round_down
    for name in filter(event.get, names):
        exact = event[name]
        is_plain = "/" not in exact and len(exact.partition(".")[2]) <= decimals
        yield name, exact if is_plain else f"{rounded(exact, decimals):f}"
        yield f"exact_{name}", exact


def rows(table, message, decimals):
    stamp = {key: message.get(key) for key in ("time", "height", "market", "asset")}
    moment = datetime.fromtimestamp(message["time"] / 1000, UTC)
    stamp["datetime"] = moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
    for event in message["trades" if table == "trades" else "events"]:
        prices = () if table == "trades" else numbers(event, ("price", "feed"), decimals)
        row = stamp | event | dict(prices)
        yield [row.get(column) for column in COLUMNS[table]]


async def record(client, db, table, subject, name, decimals, first_height):
    query = "SELECT height FROM progress WHERE channel = ? AND name = ?"
    (since,) = db.execute(query, (table, name)).fetchone() or [max(0, first_height - 1)]
    stream = await client.subscribe(table, since=since, **{subject: name})
    insert = f"INSERT INTO {table} VALUES ({', '.join('?' * len(COLUMNS[table]))})"
    while True:
        try:
            # A quiet stream's place is stored too, or a node that prunes would leave it behind.
            async with asyncio.timeout(1):
                messages = [await anext(stream), *stream.drain()]
        except TimeoutError:
            messages = []
        with db:  # the rows and the place to resume from are stored together, or not at all
            for message in messages:
                db.executemany(insert, rows(table, message, decimals))
            place = (table, name, client.chain, stream.height)
            db.execute("REPLACE INTO progress VALUES (?, ?, ?, ?)", place)


async def main(url="ws://127.0.0.1:8765/ws", file="record.db"):
    db = sqlite3.connect(file)
    db.executescript("""
        PRAGMA journal_mode = WAL;
        PRAGMA synchronous = NORMAL;
        CREATE TABLE IF NOT EXISTS progress (channel, name, chain, height, UNIQUE (channel, name));
    """)
    for table, columns in COLUMNS.items():
        db.execute(f"CREATE TABLE IF NOT EXISTS {table} ({', '.join(columns)})")
    (chain,) = db.execute("SELECT chain FROM progress").fetchone() or [None]

    # With `chain`, a wiped node is an error, and not a second history in the same tables.
    async with Client(*url.split(","), chain=chain) as client, asyncio.TaskGroup() as tasks:
        followed = set()
        async for listing in await client.markets():
            # What a snapshot lists may be of any age, so ask for all that the node keeps.
            first = (await client.info()).oldest_height if listing.snapshot else listing.height
            streams = [
                ("margin", "asset", a.symbol, FEED_DECIMALS) for a in listing.assets if a.backing
            ]
            for table in "orders", "trades":
                streams += [(table, "market", m.name, m.price_decimals) for m in listing.markets]
            for table, subject, name, decimals in streams:
                if (table, name) not in followed:
                    followed.add((table, name))
                    tasks.create_task(record(client, db, table, subject, name, decimals, first))
                    print(f"recording {table} of {name}", flush=True)


try:
    asyncio.run(main(*sys.argv[1:]))
except* ClientError as errors:
    print(f"recorder: {errors.exceptions[0]}", file=sys.stderr)
    sys.exit(1)
