"""Writes a sample of the present storage format: python -m tests.data.formats.make

A released format's files are never made again. A new format adds its own beside them.
"""

import asyncio
import gzip
import json
import tempfile
from pathlib import Path

from fairfill.files.expectations import describe_state
from fairfill.history.topics import TRADES
from fairfill.store.records import FORMAT_VERSION
from fairfill.store.sqlite import FILE_NAME, SqliteStore
from tests.chain.building import fill

# Its chain has every kind of event, and ends with every kind of snapshot row.
SEED = 44


async def make(scratch):
    store = SqliteStore(scratch / "data")
    trades = {}

    def note_trades(published):
        for market, events in published.topics.by_channel[TRADES].items():
            trades.setdefault(market, []).extend([e.id, e.maker, e.taker] for e in events)

    writer = await fill(store, seed=SEED, listener=note_trades, exempt=True)
    await store.copy_to(scratch / FILE_NAME)
    await store.close()
    chain, key = writer.chain, "ann key-30"
    return {
        "height": chain.head.height,
        "hash": chain.head.hash.hex(),
        "state": describe_state(chain.state),
        "trades": {market: trades.get(market, []) for market in chain.state.listed},
        "receipt": [key, writer.answers[key].height, json.loads(writer.answers[key].recorded)],
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        facts = asyncio.run(make(Path(scratch)))
        stored = gzip.compress((Path(scratch) / FILE_NAME).read_bytes(), mtime=0)
    here = Path(__file__).parent
    (here / f"{FORMAT_VERSION}.sqlite.gz").write_bytes(stored)
    (here / f"{FORMAT_VERSION}.json").write_text(json.dumps(facts) + "\n")
