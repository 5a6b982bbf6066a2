"""Ends a block, and runs a stored one again. Recovery, followers and `verify` all replay here."""

from hashlib import sha256

from fairfill.chain.blocks import Block, Head, Header, read_ops
from fairfill.chain.execution import Execution
from fairfill.engine import Engine
from fairfill.engine.events import Event
from fairfill.engine.refusals import InvariantBroken
from fairfill.errors import FairfillError
from fairfill.store.packing import damaged
from fairfill.store.records import BlockRow, Damaged


class Diverged(Damaged):
    """A stored block's operations do not give the stored results."""


class BugFound(FairfillError):
    """An invariant broke."""

    def __init__(self, where: str, error: InvariantBroken) -> None:
        super().__init__(
            f"an invariant broke {where} ({error}); this is a bug in fairfill, so please report it"
        )
        self.invariant = error


def end_block(execution: Execution, parent: Head) -> tuple[Header, list[bytes], bytes]:
    """The block's header, its body in pieces, and its hash."""
    header = Header(parent.hash.hex(), parent.height + 1, *execution.params)
    pieces, hashed = execution.end(header.encoded()), sha256()
    for piece in pieces:
        hashed.update(piece)
    return header, pieces, hashed.digest()


def replay_block(engine: Engine, parent: Head, row: BlockRow) -> Block:
    """Runs the block under the rules in its own header, and checks that it comes to its hash."""
    if row.height != parent.height + 1 or row.parent != parent.hash:
        raise damaged(f"the block at height {parent.height + 1}")
    header, ops, codes = read_ops(row)
    events: list[Event] = []
    try:
        execution = Execution(engine, header.params(), kept=events)
        execution.run(list(ops))
        _, _, block_hash = end_block(execution, parent)
    except InvariantBroken as error:
        raise BugFound(f"at height {row.height}", error) from None
    if block_hash != row.hash:
        raise Diverged(
            f"the block at height {row.height} gives another result when it is run again; "
            "run `fairfill verify`, and check that every node has the same version"
        )
    return Block(header, ops, codes, events)
