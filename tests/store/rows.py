"""Rows that chain together, with no engine behind them."""

from hashlib import sha256

from fairfill.store.packing import pack
from fairfill.store.records import BlockRow, Commit, Identity

IDENTITY = Identity("chain", '{"note": "it\'s a \\"genesis\\"? é"}')


def hash_at(height):
    return sha256(b"%d" % height).digest()


def block(height, **changes):
    body = pack(b"\0block %d" % height)
    row = BlockRow(height, 1000 * height, height, hash_at(height), hash_at(height - 1), 0, body)
    return row._replace(**changes)


async def founded(store, last=0):
    await store.create(IDENTITY, Commit(block(0, indexed=1)))
    for height in range(1, last + 1):
        await store.commit(Commit(block(height)))
    return store
