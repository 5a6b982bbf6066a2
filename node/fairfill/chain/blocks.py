"""A block's canonical encoding, whose SHA-256 is its hash.

It is four lines of JSON with no spaces: the header, the operations, the result codes, the events.
"""

from hashlib import sha256
from typing import NamedTuple

import msgspec

from fairfill.engine import RULES_VERSION
from fairfill.engine.events import Event
from fairfill.engine.exchange import Result
from fairfill.engine.operations import Operation
from fairfill.engine.refusals import BY_REASON
from fairfill.engine.rules import BlockParams
from fairfill.store.packing import damaged, unpack
from fairfill.store.records import BlockRow, StoreError
from fairfill.wire.event_json import decode_events, encode_events

# A refusal's reason, the index of the event that is the result, or null for plain success.
Code = str | int | None


class Header(NamedTuple):
    parent: str
    height: int
    time: int
    rules: int
    open_orders_max: int
    runs_fired: bool = True

    def encoded(self) -> bytes:
        """`runs_fired` is left out while it is true, as it is in all blocks of older rules."""
        return encode_events(self[:-1] if self.runs_fired else self)

    def params(self) -> BlockParams:
        return BlockParams(self.time, self.rules, self.open_orders_max, self.runs_fired)


class Head(NamedTuple):
    """The newest block of a chain, or of a snapshot."""

    height: int
    time: int
    uptime: int
    hash: bytes

    @classmethod
    def of(cls, row: BlockRow) -> "Head":
        return cls(row.height, row.time, row.uptime, row.hash)


class Block(NamedTuple):
    header: Header
    ops: list[Operation]
    codes: list[Code]
    events: list[Event]

    def body(self) -> bytes:
        return b"\n".join([self.header.encoded(), *map(encode_events, self[1:])])

    def results(self) -> list[Result]:
        return [
            None
            if code is None
            else BY_REASON[code]
            if isinstance(code, str)
            else self.events[code]
            for code in self.codes
        ]


_decode_header = msgspec.json.Decoder(Header).decode
_decode_ops = msgspec.json.Decoder(list[Operation]).decode
_decode_codes = msgspec.json.Decoder(list[Code]).decode


def read_ops(row: BlockRow) -> tuple[Header, list[Operation], list[Code]]:
    header, (ops, codes, _) = _open(row)
    return header, _decode_ops(ops), _decode_codes(codes)


def read_block(row: BlockRow) -> Block:
    header, (ops, codes, events) = _open(row)
    return Block(header, _decode_ops(ops), _decode_codes(codes), decode_events(events))


def events_text(row: BlockRow) -> bytes:
    return _open(row)[1][-1]


def _open(row: BlockRow) -> tuple[Header, list[bytes]]:
    what = f"the block at height {row.height}"
    body = unpack(row.body, what)
    if sha256(body).digest() != row.hash:
        raise damaged(what)
    first, *lines = body.split(b"\n")
    header = _decode_header(first)
    if (header.height, header.time, bytes.fromhex(header.parent)) != (
        row.height,
        row.time,
        row.parent,
    ):
        raise damaged(what)
    if header.rules > RULES_VERSION:
        raise StoreError(
            f"{what} follows rules version {header.rules}, and this fairfill knows up to "
            f"{RULES_VERSION}; upgrade fairfill"
        )
    return header, lines
