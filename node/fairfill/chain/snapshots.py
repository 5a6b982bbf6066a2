"""A snapshot: the engine's rows as JSON Lines, in parts. Part 0 describes it and is stored last."""

from collections.abc import Iterator
from hashlib import sha256
from typing import Any, Final

import msgspec

from fairfill.engine import Engine, snapshot
from fairfill.engine.genesis import Genesis
from fairfill.engine.state import State
from fairfill.store.base import Store
from fairfill.store.packing import damaged, encode, pack, unpack
from fairfill.store.records import StoreError

SNAPSHOT_VERSION: Final = 3
PART_BYTES: Final = 2 * 2**20


def state_digest(state: State) -> str:
    """Equal for equal states, however they were reached."""
    digest = sha256()
    for row in snapshot.dump(state):
        digest.update(encode(row) + b"\n")
    return digest.hexdigest()


def snapshot_parts(state: State, height: int, block_hash: bytes) -> Iterator[tuple[int, bytes]]:
    digest, number = sha256(), 0
    for number, text in enumerate(_texts(state), 1):
        digest.update(text)
        yield number, pack(text)
    description = {
        "version": SNAPSHOT_VERSION,
        "height": height,
        "hash": block_hash.hex(),
        "parts": number,
        "digest": digest.hexdigest(),
    }
    yield 0, pack(encode(description))


def _texts(state: State) -> Iterator[bytes]:
    text = bytearray()
    for row in snapshot.dump(state):
        text += encode(row) + b"\n"
        if len(text) >= PART_BYTES:
            yield bytes(text)
            text.clear()
    yield bytes(text)


async def describe_snapshot(store: Store, height: int) -> dict[str, Any]:
    description: dict[str, Any] = msgspec.json.decode(await _part(store, height, 0))
    if description["version"] > SNAPSHOT_VERSION:
        raise StoreError(
            f"the snapshot at height {height} has version {description['version']}, and this "
            f"fairfill reads up to {SNAPSHOT_VERSION}; upgrade fairfill"
        )
    return description


async def load_snapshot(store: Store, genesis: Genesis, height: int) -> Engine:
    description = await describe_snapshot(store, height)
    texts = [await _part(store, height, part + 1) for part in range(description["parts"])]
    digest = sha256()
    for text in texts:
        digest.update(text)
    hashes = [row.hash.hex() for row in await store.blocks(height, 1)]
    if digest.hexdigest() != description["digest"] or hashes != [description["hash"]]:
        raise damaged(f"the snapshot at height {height}")
    rows = (msgspec.json.decode(line) for text in texts for line in text.splitlines())
    return snapshot.restore(genesis, rows)


async def _part(store: Store, height: int, part: int) -> bytes:
    return unpack(
        await store.snapshot_part(height, part) or b"", f"the snapshot at height {height}"
    )
