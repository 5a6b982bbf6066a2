"""What a connection hands in to be sequenced, and what it gets back."""

from collections.abc import Callable, Hashable
from hmac import compare_digest
from typing import Final, NamedTuple

from msgspec import Raw, Struct, json
from mypy_extensions import mypyc_attr

from fairfill.engine.catalogue import Catalogue
from fairfill.engine.events import Event
from fairfill.engine.exchange import Result
from fairfill.engine.operations import Operation, Register
from fairfill.engine.refusals import REGISTRATION_CLOSED, Refusal
from fairfill.wire.errors import RpcError
from fairfill.wire.event_json import decode_events, encode_events
from fairfill.wire.requests import ShakeParams

# An operation weighs one. One that makes more events than this weighs more, once it has run.
EVENTS_PER_WEIGHT: Final = 4

CONFLICT: Final = RpcError(
    "idempotency_conflict", "this idempotency_key was used with other operations"
)
DEADLINE_PASSED: Final = RpcError("deadline_passed", "no block took the request by its deadline")
SHUTTING_DOWN: Final = RpcError("shutting_down", "the node is stopping; nothing ran")
OUTCOME_UNKNOWN: Final = RpcError(
    "outcome_unknown", "the block may or may not be stored; repeat with the idempotency_key"
)
KEY_IN_USE: Final = RpcError("key_in_use", "another account has that key; choose another")
WRONG_CODE: Final = RpcError("wrong_code", "registering needs the right `code`; ask your host")


class BinanceTerms(Struct, frozen=True, gc=False):
    """Marks a submission as the dialect's. `binance_orders` runs it, and it gets an `Outcome`."""

    market: str
    # For a cancel and the order that replaces it.
    stops_on_failure: bool


class Outcome(NamedTuple):
    """What a submission did, in the engine's values. A result is a refusal or one of the events."""

    height: int
    time: int
    results: list[Result]
    events: list[Event]
    # Why a replacement was refused before either half ran.
    filtered: Refusal | None = None


def encode_outcome(outcome: Outcome) -> bytes:
    """For the follower whose client asked."""
    places = {id(event): place for place, event in enumerate(outcome.events)}
    results = [places.get(id(result), result) for result in outcome.results]
    return encode_events([outcome.height, outcome.time, results, outcome.events, outcome.filtered])


_decode_outcome: Final = json.Decoder(
    tuple[int, int, list[int | Refusal], Raw, Refusal | None]
).decode


def decode_outcome(data: bytes) -> Outcome:
    height, time, places, rows, filtered = _decode_outcome(data)
    events = decode_events(rows)
    results: list[Result] = [events[each] if isinstance(each, int) else each for each in places]
    return Outcome(height, time, results, events, filtered)


@mypyc_attr(acyclic=True)
class Answer:
    """A request ran in the block at `height`, with so many tentative `visits` and `events`.

    `recorded` is its results as JSON. One from the dialect has an `outcome` instead.
    """

    def __init__(
        self,
        height: int,
        recorded: bytes = b"",
        visits: int = 0,
        events: int = 0,
        outcome: Outcome | None = None,
    ) -> None:
        self.height: Final = height
        self.recorded: Final = recorded
        self.visits: Final = visits
        self.events: Final = events
        self.outcome: Final = outcome


# Called exactly once: after the block is durable, or with why the request failed. A cluster's
# router puts its own in a request's place, and passes the answer on.
Reply = Callable[[Answer | RpcError], None]


@mypyc_attr(acyclic=True)
class Submission:
    """Operations that run back to back in one block."""

    def __init__(
        self,
        ops: list[Operation | Refusal],
        reply: Reply,
        *,
        weight: int = 1,
        key: str | None = None,
        fingerprint: bytes = b"",
        deadline: int | None = None,
        claims: dict[str, bytes] | None = None,
        secret: bytes = b"",
        logins_at: int | None = None,
        encoded: bytes = b"",
        binance: BinanceTerms | None = None,
        sender: Hashable = 0,
    ) -> None:
        self.ops: Final = ops
        # Its connection. No ordering lets it pass an earlier request of the same.
        self.sender: Final = sender
        # Its share of the queue: its operations, or more if they are long.
        self.weight: Final = weight
        # The idempotency key with its account, and a digest of the operations.
        self.key: Final = key
        self.fingerprint: Final = fingerprint
        self.deadline: Final = deadline
        # Key hashes to check when its turn comes, as of accounts whose `register` was queued.
        self.claims: Final = claims
        self.reply = reply
        # With one `SetKey` or `SetRegistration`: the hash to store beside the block.
        self.secret: Final = secret
        # The height at which its logins were known to be good. A later key ends them.
        self.logins_at: Final = logins_at
        # The operations as a block stores them, if they have been encoded already.
        self.encoded: Final = encoded
        self.binance: Final = binance


class Registration:
    def __init__(
        self, op: Register, key_hash: bytes, code_hash: bytes, reply: Reply, sender: Hashable = 0
    ) -> None:
        self.op: Final = op
        self.sender: Final = sender
        self.key_hash: Final = key_hash
        self.code_hash: Final = code_hash
        self.weight: Final = 1
        self.reply = reply


def registration_refusal(
    catalogue: Catalogue, code_hash: bytes, given_hash: bytes
) -> RpcError | None:
    """Why someone who is not the operator may not register."""
    mode = catalogue.registration()
    if mode == "closed":
        return RpcError(REGISTRATION_CLOSED.reason, REGISTRATION_CLOSED.message)
    return WRONG_CODE if mode == "code" and not compare_digest(code_hash, given_hash) else None


class Advance:
    """With manual blocks, seals all that is queued. The answer's `recorded` is the new head."""

    def __init__(self, time: int | None, reply: Reply) -> None:
        self.time: Final = time
        self.weight: Final = 1
        self.reply = reply


class Shake:
    """Asks the leader's demo to move its traders' true price. It is in no block."""

    def __init__(self, params: ShakeParams, reply: Reply) -> None:
        self.params: Final = params
        self.weight: Final = 1
        self.reply = reply


class SessionEnd:
    """Cancels the orders that carry a session's mark, behind what is queued. It gets no reply."""

    def __init__(self, mark: int) -> None:
        self.mark: Final = mark
        self.weight: Final = 0


Request = Submission | Registration | Advance | Shake | SessionEnd
