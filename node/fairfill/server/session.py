"""One client's logins, and the requests that need them. Both ports go through this."""

import itertools
from hashlib import blake2b
from typing import Any, Final

from msgspec.structs import replace
from mypy_extensions import mypyc_attr

from fairfill.chain.credentials import hash_code, hash_key
from fairfill.engine import refusals
from fairfill.engine.journal import VISITS_MAX
from fairfill.engine.numbers import shown
from fairfill.engine.operations import (
    NODES_OWN,
    AdjustPosition,
    Amend,
    BaseOperation,
    Cancel,
    Operation,
    Place,
    PlaceOco,
    Register,
    RegistrationMode,
    SetKey,
    SetRegistration,
    Swap,
)
from fairfill.engine.refusals import Refusal
from fairfill.sequencer.requests import (
    EVENTS_PER_WEIGHT,
    KEY_IN_USE,
    WRONG_CODE,
    Answer,
    BinanceTerms,
    Registration,
    Reply,
    SessionEnd,
    Submission,
    registration_refusal,
)
from fairfill.server.allowances import Allowance
from fairfill.server.context import Context
from fairfill.store.packing import encode
from fairfill.store.records import CredentialRow
from fairfill.wire.errors import INVALID_PARAMS, RpcError, over_limit
from fairfill.wire.reading import read_operations

# A request weighs at least one operation for every so many bytes, which bounds the queue's memory.
BYTES_PER_WEIGHT: Final = 512
NOT_FOR_CLIENTS: Final = {
    kind: Refusal("unknown_operation", f"use {instead}", False)
    for kind, instead in NODES_OWN.items()
}
NODES_OWN_FIELD: Final = Refusal("unknown_field", "only a node sets that field", False)
_numbers: Final = itertools.count(1)


def from_client(op: Operation | Refusal) -> Operation | Refusal:
    """Refuses what only the node may put into a block."""
    if type(op) is Place or type(op) is PlaceOco:
        return op if op.session is None and op.details is None else NODES_OWN_FIELD
    if type(op) is Cancel:
        return op if op.alias is None else NODES_OWN_FIELD
    if type(op) is Amend and op.rename is not None:
        return NODES_OWN_FIELD
    return NOT_FOR_CLIENTS.get(type(op), op)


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
        self.allowance: Final = allowance
        self._number: Final[int] = next(_numbers)
        # Read once, since compiled code looks up an interpreted object's fields by name.
        self._chain: Final = context.chain
        self._credentials: Final = context.chain.credentials
        self._role: Final = context.role
        self._random: Final = context.settings.random
        self._submit_ops_max: Final[int] = context.limits.submit_ops_max
        self._queued_max: Final[int] = context.limits.connection_ops_max
        self._is_rationed: Final = bool(
            allowance.ops.limit or allowance.visits.limit or allowance.resting.limit
        )
        # By account: whether its orders are cancelled when this session ends.
        self.accounts: Final[dict[str, bool]] = {}
        # Accounts whose `register` is queued. A request sent behind it counts on it.
        self.registering: Final[dict[str, bytes]] = {}
        # The weight of its requests that have no answer yet.
        self.queued = 0
        self._mark: int | None = None
        # By account: the key that it logged in with, and one that it has asked for itself.
        self._keys: Final[dict[str, CredentialRow]] = {}
        self._chosen_keys: Final[dict[str, bytes]] = {}
        self._replaced: int = context.chain.credentials.replaced

    def login(self, account: str, key: str, cancel_on_disconnect: bool = False) -> None:
        credentials = self._credentials
        self.allowance.failed_logins.check()
        if credentials.check(account, hash_key(key)) is None:
            self.allowance.failed_logins.charge()
            raise RpcError("unauthorized", "no account has that name and key")
        self._log_in(account)
        self.accounts[account] = cancel_on_disconnect

    def _log_in(self, account: str) -> None:
        self.accounts.setdefault(account, False)
        self._keys[account] = self._credentials.by_account[account]

    def end_replaced_logins(self) -> None:
        """Call it before trusting `accounts`."""
        credentials = self._credentials
        if self._replaced == credentials.replaced:
            return
        self._replaced = credentials.replaced
        for account, row in list(self._keys.items()):
            now = credentials.by_account[account]
            if now.key_hash == self._chosen_keys.get(account):
                self._keys[account] = now
            elif now is not row:
                del self._keys[account], self.accounts[account]

    def is_operator(self) -> bool:
        self.end_replaced_logins()
        return self._chain.catalogue.operator in self.accounts

    def login_by_key(self, key: str) -> str:
        """Returns the account."""
        self.allowance.failed_logins.check()
        self.end_replaced_logins()
        if (row := self._credentials.by_key_hash.get(hash_key(key))) is None:
            self.allowance.failed_logins.charge()
            raise RpcError("unauthorized", "no account has that key")
        self._log_in(row.account)
        return row.account

    def register(
        self, account: str, key: str, reply: Reply, code: str = "", simulated: bool = False
    ) -> None:
        chain, key_hash = self._chain, hash_key(key)
        # A taken name or key is told apart from a right one, so a miss counts as a failed login.
        self.allowance.failed_logins.check()
        known = chain.credentials.check(account, key_hash)
        if known is not None and (not simulated or chain.is_simulated(account)):
            self._log_in(account)
            reply(Answer(known.height))
            return
        op = Register(account, simulated, self.is_operator())
        code_hash = hash_code(chain.id, code)
        refusal = None if known else self._check_registration(op, key_hash, code_hash)
        if refusal is not None:
            if refusal.reason != refusals.REGISTRATION_CLOSED.reason:
                self.allowance.failed_logins.charge()
            raise refusal.copy()
        cost = 0 if op.by_operator else 1
        self.allowance.registrations.take(cost)
        self.registering.setdefault(account, key_hash)
        self.queued += 1

        def settled(answer: Answer | RpcError) -> None:
            self.queued -= 1
            self.registering.pop(account, None)
            if isinstance(answer, RpcError):
                if answer.reason in (WRONG_CODE.reason, refusals.REGISTRATION_CLOSED.reason):
                    self.allowance.failed_logins.charge()
                    self.allowance.registrations.charge(-cost)
            elif self._credentials.check(account, key_hash) is not None:
                self._log_in(account)
            reply(answer)

        self._role.send(Registration(op, key_hash, code_hash, settled, self._number))

    def _check_registration(
        self, op: Register, key_hash: bytes, code_hash: bytes
    ) -> RpcError | None:
        """A refusal that need not wait for a block."""
        chain, credentials = self._chain, self._credentials
        if op.account in credentials.by_account:
            return _error(refusals.ACCOUNT_EXISTS)
        # A follower may not have heard of the operator's latest choice.
        is_current = self._role.name == "leader" and chain.durable
        if not op.by_operator and (is_current or chain.catalogue.operator is None):
            refusal = registration_refusal(chain.catalogue, credentials.code_hash, code_hash)
            if refusal is not None:
                return refusal
        return KEY_IN_USE if key_hash in credentials.by_key_hash else None

    def set_key(self, holder: str, key: str, reply: Reply) -> None:
        credentials, key_hash = self._credentials, hash_key(key)
        self.end_replaced_logins()
        actor = holder if holder in self.accounts else self._operator()
        self.allowance.ops.take(1)
        self.allowance.failed_logins.check()
        taken = credentials.by_key_hash.get(key_hash)
        if taken is not None and taken.account != holder:
            self.allowance.failed_logins.charge()
            raise KEY_IN_USE.copy()

        def settled(answer: Answer | RpcError) -> None:
            self.end_replaced_logins()
            if self._chosen_keys.get(holder) == key_hash:
                del self._chosen_keys[holder]
            reply(answer)

        if actor == holder:
            self._chosen_keys[holder] = key_hash
        self._set_secret(SetKey(actor, holder), key_hash, settled)

    def set_registration(self, mode: RegistrationMode, code: str | None, reply: Reply) -> None:
        secret = b"" if code is None else hash_code(self._chain.id, code)
        self._set_secret(SetRegistration(self._operator(), mode), secret, reply)

    def _operator(self) -> str:
        if not self.is_operator():
            raise _error(refusals.NOT_OPERATOR)
        return self._chain.catalogue.operator or ""

    def _set_secret(self, op: SetKey | SetRegistration, secret: bytes, reply: Reply) -> None:
        """The leader checks the login again, since a follower may not know that it has ended."""
        claims = {op.account: self._keys[op.account].key_hash}
        self.queued += 1
        answer = _Submitting(self, 1, 0, 0, reply).answer
        self._role.send(Submission([op], answer, claims=claims, secret=secret, sender=self._number))

    def read_and_submit(
        self,
        values: list[Any],
        reply: Reply,
        key: str | None,
        deadline: int | None,
        size_bytes: int,
    ) -> None:
        """For a client's own operations, which are all as it sent them, or all read already."""
        if len(values) > (most := self._submit_ops_max):
            what = "too many operations"
            raise over_limit("too_many_ops", "submit_ops_max", most, what, INVALID_PARAMS)
        named: list[str] = []
        if values and not isinstance(values[0], BaseOperation):
            # One that cannot be read still needs its account's login.
            accounts = [value.get("account") for value in values if isinstance(value, dict)]
            named = [account for account in accounts if isinstance(account, str)]
            values = read_operations(values)
        named += [op.account for op in values if type(op) is not Refusal]
        self.submit([from_client(op) for op in values], named, reply, key, deadline, size_bytes)

    def submit(
        self,
        ops: list[Operation | Refusal],
        named: list[str],
        reply: Reply,
        key: str | None = None,
        deadline: int | None = None,
        size_bytes: int = 0,
        binance: BinanceTerms | None = None,
    ) -> None:
        """`named` lists the accounts of the operations."""
        self.end_replaced_logins()
        claims: dict[str, bytes] | None = None
        marking = False
        for account in named:
            marks = self.accounts.get(account)
            if marks is None:
                claims = self._claim(account, claims)
            elif marks:
                marking = True
        weight = max(1, max(len(ops), size_bytes // BYTES_PER_WEIGHT))
        deposit, placing = self._pay(ops, named, weight) if self._is_rationed else (0, 0)
        scoped, fingerprint, encoded = None, b"", b""
        if key is not None and named:
            scoped, encoded = f"{named[0]} {key}", encode(ops)
            fingerprint = blake2b(encoded, digest_size=12).digest()
        if marking:
            ops, encoded = [self._marked(op) for op in ops], b""
        self.queued += weight
        answer = _Submitting(self, weight, deposit, placing, reply).answer
        if self._chosen_keys:
            # A change of key that it has asked for itself runs first, and ends no login of its.
            chosen = {name: new for name, new in self._chosen_keys.items() if name in named}
            claims = (claims or {}) | chosen
        submission = Submission(
            ops,
            answer,
            weight=weight,
            key=scoped,
            fingerprint=fingerprint,
            deadline=deadline,
            claims=claims,
            logins_at=self._chain.head.height,
            encoded=encoded,
            binance=binance,
            sender=self._number,
        )
        self._role.send(submission)

    def _pay(
        self, ops: list[Operation | Refusal], named: list[str], weight: int
    ) -> tuple[int, int]:
        """Takes deposits: for the most that could be visited and then undone, and could rest."""
        rate, visits, resting = self.allowance.ops, self.allowance.visits, self.allowance.resting
        deposit = placing = 0
        if resting.limit and (placing := sum([_may_stay_open(op) for op in ops])):
            resting.check(self._chain, named, placing)
        if visits.limit:
            deposit = VISITS_MAX * len([op for op in ops if _is_tentative(op)])
            if deposit > max(VISITS_MAX, visits.capacity):
                what = "too many foks, swaps and position changes in one submit"
                raise over_limit("rate_limited", visits.name, visits.limit, what)
            # A market buy of the dialect's seldom visits many, so it pays only once it has run.
            deposit += len([op for op in ops if type(op) is Place and op.details is not None])
            visits.check(deposit)
        if rate.limit:
            rate.take(weight)
        if deposit:
            visits.charge(deposit)
        resting.placing += placing
        return deposit, placing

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
            self._mark = self._random.getrandbits(53)
        return replace(op, session=self._mark)

    def is_backlogged(self) -> bool:
        return self.queued >= self._queued_max or self._role.is_full()

    def close(self) -> None:
        if self._mark is not None:
            self._role.send(SessionEnd(self._mark))


def _error(refusal: Refusal) -> RpcError:
    return RpcError(refusal.reason, refusal.message)


@mypyc_attr(acyclic=True)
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
