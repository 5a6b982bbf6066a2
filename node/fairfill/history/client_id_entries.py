"""An entry of the index of client ids: a digest of the account and the id, then the order's id."""

from hashlib import blake2s
from typing import Final

from librt.strings import BytesWriter, read_i64_be, write_i64_be

from fairfill.engine.events import DetailedOrder, OrderChanged
from fairfill.store.packing import pack
from fairfill.store.records import ChunkRow

TOPIC_PREFIX: Final = "ids:"
# A pair's own name is indexed behind this. No client id has a slash.
PAIR_PREFIX: Final = "pair/"
DIGEST_BYTES: Final = 8
ENTRY_BYTES: Final = 16


def digest_of(account: str, client_id: str) -> bytes:
    return blake2s(f"{account} {client_id}".encode()).digest()[:DIGEST_BYTES]


def add_closed(entries: BytesWriter, order: OrderChanged) -> None:
    if order.client_id is not None:
        entries.write(digest_of(order.account, order.client_id))
        write_i64_be(entries, order.order_id)
    if type(order) is DetailedOrder and order.details.pair is not None:
        entries.write(digest_of(order.account, PAIR_PREFIX + order.details.pair))
        write_i64_be(entries, order.order_id)


def newest_order_id(entries: bytes | bytearray, digest: bytes) -> int:
    """0 if there is none."""
    newest, at = 0, entries.find(digest)
    while at >= 0:
        if at % ENTRY_BYTES == 0:
            order_id = int.from_bytes(entries[at + DIGEST_BYTES : at + ENTRY_BYTES], "big")
            newest = max(newest, order_id)
        at = entries.find(digest, at + 1)
    return newest


def newest_of_each(entries: bytes) -> list[bytes]:
    """Sorted by digest, with only the newest order of a client id that was used again."""
    ordered = sorted([entries[at : at + ENTRY_BYTES] for at in range(0, len(entries), ENTRY_BYTES)])
    return list({entry[:DIGEST_BYTES]: entry for entry in ordered}.values())


def split(entries: bytes, depth: int) -> dict[str, bytes]:
    """By the hex digit of their digests at `depth`."""
    groups = [BytesWriter() for _ in range(16)]
    index, shift = depth // 2, 0 if depth % 2 else 4
    for at in range(0, len(entries), ENTRY_BYTES):
        group = groups[entries[at + index] >> shift & 15]
        write_i64_be(group, read_i64_be(entries, at))
        write_i64_be(group, read_i64_be(entries, at + DIGEST_BYTES))
    shares = {f"{digit:x}": group.getvalue() for digit, group in enumerate(groups) if len(group)}
    # Digests spread evenly, so a share far above a sixteenth has client ids that were used again.
    return {
        digit: b"".join(newest_of_each(share)) if 8 * len(share) > len(entries) else share
        for digit, share in shares.items()
    }


def row(path: str, height: int, entries: bytes) -> ChunkRow:
    count = len(entries) // ENTRY_BYTES
    return ChunkRow(TOPIC_PREFIX + path, height, count, 0, ~0, pack(entries, compressing=False))
