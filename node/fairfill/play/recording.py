"""Reads and checks all that is to be played, and keeps a copy of its blocks in a temporary file.

So nothing is served from a bad source, and one that changes or is pruned meanwhile does no harm.
"""

import gzip
import logging
import secrets
from collections.abc import Iterator, Sequence
from hashlib import sha256
from pathlib import Path
from typing import IO, Final

import msgspec

from fairfill.chain.blocks import read_block
from fairfill.chain.creation import create_or_check_chain, stored_genesis
from fairfill.chain.keys_file import KEYS_NAME, read_keys, write_keys
from fairfill.chain.recovery import check_tail, stored_blocks
from fairfill.engine import Engine
from fairfill.engine.events import Event, OrderChanged, PairPlaced, Registered
from fairfill.engine.exchange import Result
from fairfill.engine.genesis import Genesis
from fairfill.engine.operations import Operation, Place, PlaceOco
from fairfill.engine.refusals import Refusal
from fairfill.engine.rules import BlockParams
from fairfill.errors import FairfillError
from fairfill.files.scenario import Progress, open_scenario
from fairfill.store.base import Store
from fairfill.store.opening import reading_store, store_named
from fairfill.store.packing import damaged, encode
from fairfill.store.records import FIRST_ID_LENGTH, HIGHEST, Commit, Identity, StoreError

log = logging.getLogger("fairfill")


class RecordedBlock(msgspec.Struct, array_like=True):
    params: BlockParams
    ops: list[Operation]
    # For each operation, the ids of the orders that it placed, or None if it was refused.
    order_ids: list[list[int] | None]


_decode: Final = msgspec.json.Decoder(RecordedBlock).decode


def placed_by(op: Operation, result: Result) -> Sequence[OrderChanged]:
    if isinstance(result, PairPlaced):
        return result.orders()
    return [result] if isinstance(op, Place | PlaceOco) and isinstance(result, OrderChanged) else []


class Recording:
    def __init__(self, copy: IO[bytes]) -> None:
        self._copy = copy
        self._writer = gzip.GzipFile(fileobj=copy, mode="wb", compresslevel=1)
        self.height = self.first_time = self.last_time = self.longest_gap_ms = 0
        # The accounts that its blocks open, each with the height.
        self.opens: dict[str, int] = {}
        # Only a stored chain has these. Of a key that was replaced, it has the newest.
        self.key_hashes: dict[str, bytes] = {}
        self.last_hash: bytes | None = None
        self._keys: dict[str, str] = {}
        self._founding: Genesis | tuple[Identity, Commit] | None = None

    async def read(self, source: str, progress: Progress) -> None:
        location = store_named(source)
        try:
            if location is None:
                self._read_scenario(Path(source), progress)
            else:
                await self._read_store(location, progress)
            self._writer.close()
        except StoreError as error:
            where = "" if "height" in str(error) else f" after height {self.height}"
            raise FairfillError(f"cannot play the chain{where}: {error}") from None
        except OSError as error:
            raise FairfillError(
                f"cannot keep a copy of the blocks ({error.strerror}); free some space in TMPDIR"
            ) from None

    def blocks(self) -> Iterator[RecordedBlock]:
        self._copy.seek(0)
        return map(_decode, gzip.GzipFile(fileobj=self._copy, mode="rb"))

    async def found(self, store: Store, keys_path: Path) -> None:
        """Gives an empty store the same first block."""
        if isinstance(self._founding, tuple):
            if self._keys:
                write_keys(keys_path, self._keys)
            await store.create(*self._founding)
        else:
            await create_or_check_chain(store, self._founding, keys_path, 0)

    def _read_scenario(self, path: Path, progress: Progress) -> None:
        unread, first = 0, ""
        with open_scenario(path, progress) as (genesis, blocks):
            self._founding, engine = genesis, Engine(genesis)
            for block in blocks:
                results, events = engine.run_block(block.time, block.ops)
                self._add(BlockParams(block.time), block.ops, results, events)
                for result in results:
                    if isinstance(result, Refusal) and not result.parsed:
                        unread, first = unread + 1, first or f"{block.line}: {result.message}"
        if unread:
            log.warning("left out %d operations that cannot be read, as on line %s", unread, first)

    async def _read_store(self, location: Path | str, progress: Progress) -> None:
        async with reading_store(location) as store:
            await store.freeze()
            identity, last = await store.founded(), await store.newest_height()
            if oldest := await store.oldest_height():
                raise StoreError(
                    f"{store.name} is pruned up to height {oldest}, and playing needs every block; "
                    "play a backup from before then, or record with a longer --retain-days"
                )
            await check_tail(store, await store.snapshot_heights())
            keys = await store.credentials(0, HIGHEST)
            self.key_hashes = {row.account: row.key_hash for row in keys}
            founders = {account.name for account in stored_genesis(identity).accounts}
            self.last_hash = sha256(identity.genesis.encode()).digest()
            async for row in stored_blocks(store, 0, last):
                if row.parent != self.last_hash:
                    raise damaged(f"the block at height {row.height}")
                block, self.last_hash = read_block(row), row.hash
                if row.height:
                    self._add(block.header.params(), block.ops, block.results(), block.events)
                else:
                    first_keys = [key._replace(height=0) for key in keys if key.account in founders]
                    self._founding = _another(identity), Commit(row, first_keys)
                progress(row.height, last)
            if lost := (founders | self.opens.keys()) - self.key_hashes.keys():
                name = min(lost)
                raise damaged(f"the key of {name}, stored at height {self.opens.get(name, 0)},")
        if isinstance(location, Path):
            self._keys = read_keys(location / KEYS_NAME)

    def _add(
        self,
        params: BlockParams,
        ops: Sequence[Operation | Refusal],
        results: Sequence[Result],
        events: list[Event],
    ) -> None:
        block = RecordedBlock(params, [], [])
        for op, result in zip(ops, results, strict=True):
            if not isinstance(op, Refusal):
                block.ops.append(op)
                ids = [order.order_id for order in placed_by(op, result)]
                block.order_ids.append(None if isinstance(result, Refusal) else ids)
        self._writer.write(encode(block) + b"\n")
        self.height += 1
        if self.height == 1:
            self.first_time = self.last_time = params.time
        self.longest_gap_ms = max(self.longest_gap_ms, params.time - self.last_time)
        self.last_time = params.time
        self.opens |= {event.account: self.height for event in events if type(event) is Registered}


def _another(identity: Identity) -> Identity:
    """A new id, which keeps the part that the join code's hash depends on."""
    return identity._replace(chain=f"{secrets.token_hex(6)}-{identity.chain[-FIRST_ID_LENGTH:]}")
