"""One client's logins, and the requests that need them. Every dialect goes through this."""

import secrets
from hashlib import blake2b
from typing import Final

from msgspec.structs import replace

from fairfill.chain.credentials import hash_key
from fairfill.engine import refusals
from fairfill.engine.journal import VISITS_MAX
from fairfill.engine.numbers import shown
from fairfill.engine.operations import AdjustPosition, Operation, Place, PlaceOco, Register, Swap
from fairfill.engine.refusals import Refusal
from fairfill.sequencer.requests import (
    EVENTS_PER_WEIGHT,
    KEY_IN_USE,
    Answer,
    Registration,
    Reply,
    SessionEnd,
    Submission,
)
from fairfill.server.allowances import Allowance
from fairfill.server.context import Context
from fairfill.store.packing import encode
from fairfill.wire.errors import INVALID_PARAMS, RpcError, over_limit

# A request weighs at least one operation for every so many bytes, which bounds the queue's memory.
BYTES_PER_WEIGHT: Final = 512
NOT_AN_OPERATION: Final = Refusal("unknown_operation", "use the `register` method", False)
SESSION_FIELD: Final = Refusal("unknown_field", "unknown field 'session'", False)


def from_client(op: Operation | Refusal) -> Operation | Refusal:
    """Refuses what only the node may put into a block."""
    if type(op) is Place or type(op) is PlaceOco:
        return op if op.session is None else SESSION_FIELD
    return NOT_AN_OPERATION if type(op) is Register else op


def _is_tentative(op: Operation | Refusal) -> bool:
    return op.tif == "fok" if type(op) is Place else type(op) in (Swap, AdjustPosition)


def _may_stay_open(op: Operation | Refusal) -> int:
    """How many orders. One that waits for a stop stays open whatever it then becomes."""
    if type(op) is not Place:
        return 2 if type(op) is PlaceOco else 0
    if op.stop_loss is not None or op.take_profit is not None or op.trail is not None:
        return 1
    return int(op.tif != "ioc" and op.tif != "fok" and op.price.lower() != "market")


class Session:
    def __init__(self, context: Context, allowance: Allowance) -> None:
        self.context: Final = context
        self.allowance: Final = allowance
        # By account: whether its orders are cancelled when this session ends.
        self.accounts: Final[dict[str, bool]] = {}
        # Accounts whose `register` is queued. A request sent behind it counts on it.
        self.registering: Final[dict[str, bytes]] = {}
        # The weight of its requests that have no answer yet.
        self.queued = 0
        self._mark: int | None = None

    def login(self, account: str, key: str, cancel_on_disconnect: bool = False) -> None:
        self.allowance.failed_logins.check()
        if self.context.chain.credentials.check(account, hash_key(key)) is None:
            self.allowance.failed_logins.charge()
            raise RpcError("unauthorized", "no account has that name and key")
        self.accounts[account] = cancel_on_disconnect

    def login_by_key(self, key: str) -> str:
        self.allowance.failed_logins.check()
        row = self.context.chain.credentials.by_key_hash.get(hash_key(key))
        self.login(row.account if row else "", key)
        assert row is not None
        return row.account

    def register(self, account: str, key: str, reply: Reply) -> None:
        chain, key_hash = self.context.chain, hash_key(key)
        # A taken name or key is told apart from a right one, so a miss counts as a failed login.
        self.allowance.failed_logins.check()
        known = chain.credentials.check(account, key_hash)
        if known is not None:
            self.accounts.setdefault(account, False)
            reply(Answer(known.height))
            return
        if account in chain.credentials.by_account:
            self.allowance.failed_logins.charge()
            raise _error(refusals.ACCOUNT_EXISTS)
        if chain.catalogue.faucet is None:
            raise _error(refusals.REGISTRATION_CLOSED)
        if key_hash in chain.credentials.by_key_hash:
            self.allowance.failed_logins.charge()
            raise KEY_IN_USE.copy()
        self.allowance.registrations.take()
        self.registering.setdefault(account, key_hash)
        self.queued += 1
        waiting = _Registering(self, account, reply)
        self.context.role.send(Registration(account, key_hash, waiting.answer))

    def check_size(self, count: int) -> None:
        most = self.context.limits.submit_ops_max
        if count > most:
            what = "too many operations"
            raise over_limit("too_many_ops", "submit_ops_max", most, what, INVALID_PARAMS)

    def submit(
        self,
        ops: list[Operation | Refusal],
        reply: Reply,
        key: str | None = None,
        deadline: int | None = None,
        size_bytes: int = 0,
        named: list[str] | None = None,
    ) -> None:
        """`named` lists the accounts of all the operations, where some could not be parsed."""
        self.check_size(len(ops))
        if named is None:
            named = [op.account for op in ops if type(op) is not Refusal]
        claims: dict[str, bytes] | None = None
        marking = False
        for account in named:
            marks = self.accounts.get(account)
            if marks is None:
                claims = self._claim(account, claims)
            elif marks:
                marking = True
        weight = max(1, max(len(ops), size_bytes // BYTES_PER_WEIGHT))
        resting, placing = self.allowance.resting, 0
        if resting.limit and (placing := sum([_may_stay_open(op) for op in ops])):
            resting.check(self.context.chain, named, placing)
        deposit = self._pay(ops, weight)
        if placing:
            resting.placing += placing
        ops = [from_client(op) for op in ops]
        scoped, fingerprint = None, b""
        if key is not None and named:
            scoped, fingerprint = f"{named[0]} {key}", blake2b(encode(ops), digest_size=12).digest()
        if marking:
            ops = [self._marked(op) for op in ops]
        self.queued += weight
        answer = _Submitting(self, weight, deposit, placing, reply).answer
        submission = Submission(ops, weight, scoped, fingerprint, deadline, claims, answer)
        self.context.role.send(submission)

    def _pay(self, ops: list[Operation | Refusal], weight: int) -> int:
        """Takes a deposit for the most that the operations could visit and then undo."""
        rate, visits = self.allowance.ops, self.allowance.visits
        deposit = 0
        if visits.limit:
            deposit = VISITS_MAX * len([op for op in ops if _is_tentative(op)])
            if deposit > max(VISITS_MAX, visits.capacity):
                what = "too many foks, swaps and position changes in one submit"
                raise over_limit("rate_limited", visits.name, visits.limit, what)
            visits.check(deposit)
        if rate.limit:
            rate.take(weight)
        if deposit:
            visits.charge(deposit)
        return deposit

    def _claim(self, account: str, claims: dict[str, bytes] | None) -> dict[str, bytes]:
        if account not in self.registering:
            raise RpcError("unauthorized", f"this connection is not logged in to {shown(account)}")
        claims = claims or {}
        claims[account] = self.registering[account]
        return claims

    def _marked(self, op: Operation | Refusal) -> Operation | Refusal:
        if not isinstance(op, (Place, PlaceOco)) or not self.accounts.get(op.account):
            return op
        if self._mark is None:
            # Unique across the nodes of a cluster, and exact as a JavaScript number.
            self._mark = secrets.randbits(53)
        return replace(op, session=self._mark)

    def is_backlogged(self) -> bool:
        context = self.context
        return self.queued >= context.limits.connection_ops_max or context.role.is_full()

    def close(self) -> None:
        if self._mark is not None:
            self.context.role.send(SessionEnd(self._mark))


def _error(refusal: Refusal) -> RpcError:
    return RpcError(refusal.reason, refusal.message)


class _Submitting:
    def __init__(
        self, session: Session, weight: int, deposit: int, placing: int, reply: Reply
    ) -> None:
        self.session: Final = session
        self.weight: Final = weight
        self.deposit: Final = deposit
        self.placing: Final = placing
        self.reply: Final = reply

    def answer(self, answer: Answer | RpcError) -> None:
        self.session.queued -= self.weight
        if self.placing:
            self.session.allowance.resting.placing -= self.placing
        if isinstance(answer, Answer) and answer.events > self.weight * EVENTS_PER_WEIGHT:
            # The rate of operations pays for the usual few. A sweep of a deep book pays in time.
            self.session.allowance.charge_events(answer.events)
        if self.deposit:
            used = answer.visits if isinstance(answer, Answer) else 0
            self.session.allowance.visits.charge(used - self.deposit)
        self.reply(answer)


class _Registering:
    def __init__(self, session: Session, account: str, reply: Reply) -> None:
        self.session: Final = session
        self.account: Final = account
        self.reply: Final = reply

    def answer(self, answer: Answer | RpcError) -> None:
        self.session.queued -= 1
        self.session.registering.pop(self.account, None)
        if isinstance(answer, Answer):
            self.session.accounts.setdefault(self.account, False)
        self.reply(answer)
