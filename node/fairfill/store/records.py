"""The rows that a store holds, and how it fails."""

from dataclasses import dataclass, field
from typing import Final, NamedTuple

from msgspec import Raw, Struct

from fairfill.errors import FairfillError

FORMAT_VERSION: Final = 3
HIGHEST: Final = 2**63 - 1
# A restored chain's id is a new prefix, and then the id that the chain was founded with.
FIRST_ID_LENGTH: Final = 32


class StoreError(FairfillError):
    """The store could not read or write."""


class Damaged(StoreError):
    """What the store returned is not what was written."""


class Identity(NamedTuple):
    chain: str
    genesis: str


class BlockRow(NamedTuple):
    height: int
    time: int
    # Milliseconds for which nodes have served this chain. Idempotency keys age by it.
    uptime: int
    hash: bytes
    parent: bytes
    # 1 if the history up to and including this block was written with it.
    indexed: int
    body: bytes


class CredentialRow(NamedTuple):
    account: str
    key_hash: bytes
    height: int


class Receipt(Struct, frozen=True, gc=False, array_like=True):
    """A `ReceiptRow` holds a list of these."""

    # The account, a space, and the key.
    key: str
    # A digest of the operations, which tells a repeat from a conflict.
    fingerprint: bytes
    results: Raw


class ReceiptRow(NamedTuple):
    """The first replies to one block's submits that carried idempotency keys."""

    height: int
    uptime: int
    data: bytes


class ChunkRow(NamedTuple):
    """One topic's events in a run of blocks that ends at `height`.

    `low` and `high` bound the ids inside (of trades, or of closed orders), and are 0 with none.
    `fills` is the complement of a set of bits for its contents, so it is negative. In format 1 it
    counted the fills.
    """

    topic: str
    height: int
    low: int
    high: int
    fills: int
    data: bytes


class CandleRow(NamedTuple):
    market: str
    seconds: int
    time: int
    data: bytes


@dataclass(slots=True)
class ChunkFilter:
    """Which chunks a search needs."""

    after_height: int = -1
    until_height: int = HIGHEST
    high_above: int = -1
    low_below: int = HIGHEST
    # Any of these bits. A chunk of format 1 has no bits, and needs `fills_min` fills instead.
    contents: int = 0
    fills_min: int = 0
    only_format_1: bool = False
    # The rest narrow the search inside a chunk. A fill is a height, and a place in that block.
    last_height: int = HIGHEST
    fill_above: tuple[int, int] = (-1, 0)
    fill_below: tuple[int, int] = (HIGHEST, 0)
    # A block's events are decoded only if their text holds one of these.
    containing: tuple[bytes, ...] = ()
    # For a search by id, which does not mind the order of time.
    nearest_ids_first: bool = False


@dataclass(slots=True)
class Commit:
    """All that one transaction stores."""

    block: BlockRow
    credentials: list[CredentialRow] = field(default_factory=list)
    receipts: ReceiptRow | None = None
    chunks: list[ChunkRow] = field(default_factory=list)
    candles: list[CandleRow] = field(default_factory=list)
    # What the leader's sources must know after a restart, by name.
    notes: dict[str, str] = field(default_factory=dict)
