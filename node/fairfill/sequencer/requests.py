"""What a connection hands in to be sequenced, and what it gets back."""

from collections.abc import Callable
from typing import Final

from fairfill.engine.operations import Operation
from fairfill.engine.refusals import Refusal
from fairfill.wire.errors import RpcError


class Answer:
    """`results` is a JSON array. `visits` is the tentative work that the operations cost."""

    __slots__ = ("height", "results", "visits")

    def __init__(self, height: int, results: bytes, visits: int) -> None:
        self.height: Final = height
        self.results: Final = results
        self.visits: Final = visits


# Called exactly once: after the block is durable, or with why the request failed.
Reply = Callable[[Answer | RpcError], None]


class Submission:
    __slots__ = ("claims", "deadline", "fingerprint", "key", "ops", "reply", "weight")

    def __init__(
        self,
        ops: list[Operation | Refusal],
        weight: int,
        key: str | None,
        fingerprint: bytes,
        deadline: int | None,
        claims: dict[str, bytes] | None,
        reply: Reply,
    ) -> None:
        self.ops: Final = ops
        # Its share of the queue: its operations, or more if they are long.
        self.weight: Final = weight
        # The idempotency key with its account, and a digest of the operations.
        self.key: Final = key
        self.fingerprint: Final = fingerprint
        self.deadline: Final = deadline
        # Key hashes of accounts whose `register` was still queued, to check when its turn comes.
        self.claims: Final = claims
        self.reply: Final = reply


class Registration:
    def __init__(self, account: str, key_hash: bytes, reply: Reply) -> None:
        self.account: Final = account
        self.key_hash: Final = key_hash
        self.reply: Final = reply
