"""Records a format as it stands in PostgreSQL, with the answers of the node that wrote it.

    python -m tests.data.formats.make_postgres VERSION

It migrates that version's SQLite sample and seals more blocks on it. Run it with the release's
Python, once: a released format's files are never made again.
"""

import asyncio
import gzip
import json
import re
import sys
import tempfile
from pathlib import Path

from tests.support.node import NodeProcess, Wire, fairfill, key_of
from tests.support.postgres import Postgres

FORMATS = Path(__file__).parent
ACCOUNTS = ("ann", "bob", "cat", "dan", "eve", "mint")
SUBMIT = {
    "ops": [{"op": "transfer", "account": "zoe", "to": "ann", "asset": "CORE", "amount": "1"}],
    "idempotency_key": "paid-once",
}
# Comments, and the lines that only some versions of PostgreSQL can read.
UNPORTABLE = re.compile(r"^(--|\\(un)?restrict |SET \w+_timeout ).*\n", re.MULTILINE)


def migrate_sample(version, directory, database):
    stored = gzip.decompress((FORMATS / f"{version}.sqlite.gz").read_bytes())
    (directory / "chain.sqlite").write_bytes(stored)
    done = fairfill("migrate", "--data", directory, "--database", database)
    assert done.returncode == 0, done.stderr


async def _write_and_read(url):
    """Returns (method, params, result) for each query."""
    async with Wire(url) as wire:
        info = await wire.call("info")
        for method, params in (
            ("register", {"account": "zoe", "key": key_of("zoe")}),
            ("submit", SUBMIT),
        ):
            reply = await wire.send(method, **params)
            await wire.call("advance", time=info["time"] + 1_000)
            assert "error" not in await reply
        markets = [f"{market['base']}/{market['quote']}" for market in info["markets"]]
        page = {"limit": 1_000}
        queries = [
            ("submit", SUBMIT),
            *(("get_block", {"height": h}) for h in (1, 30, info["height"], info["height"] + 2)),
            *(("get_positions", {"asset": a["symbol"]}) for a in info["assets"] if "backing" in a),
            *(("get_book", {"market": market}) for market in markets),
            *(
                (m, {"market": name, **page})
                for m in ("get_trades", "get_candles")
                for name in markets
            ),
            *(("get_account", {"account": account}) for account in (*ACCOUNTS, "zoe")),
            *(
                (m, {"account": name, **page})
                for m in ("get_orders", "get_fills")
                for name in ACCOUNTS
            ),
        ]
        return [(method, params, await wire.call(method, **params)) for method, params in queries]


def record(version):
    with Postgres() as server, tempfile.TemporaryDirectory() as scratch:
        database = server.new_database()
        migrate_sample(version, Path(scratch), database)
        with NodeProcess(scratch, "--manual-blocks", "--database", database) as node:
            answers = asyncio.run(_write_and_read(node.url))
            assert node.stop() == 0
        dump = server.dump(database)
    for kind, text in ("sql", UNPORTABLE.sub("", dump)), ("json", json.dumps(answers)):
        (FORMATS / f"{version}.postgres.{kind}.gz").write_bytes(
            gzip.compress(text.encode(), mtime=0)
        )


if __name__ == "__main__":
    record(int(sys.argv[1]))
