"""A follower's end of the link."""

import asyncio
from collections.abc import Callable
from typing import Final

import msgspec

from fairfill.cluster import link
from fairfill.cluster.database import LeaderRecord
from fairfill.cluster.router import UNAVAILABLE
from fairfill.engine.operations import Place, PlaceOco
from fairfill.engine.refusals import Refusal
from fairfill.sequencer.requests import (
    OUTCOME_UNKNOWN,
    Answer,
    Registration,
    Reply,
    Request,
    SessionEnd,
    Shake,
    Submission,
    decode_outcome,
)
from fairfill.store.packing import encode
from fairfill.store.records import HIGHEST
from fairfill.wire.errors import RpcError, invalid_params

UNFORWARDABLE: Final = invalid_params("an operation holds a value that no block can")


class Uplink:
    def __init__(self, to_leader: link.Link) -> None:
        self._link = to_leader
        self._replies: dict[int, Reply] = {}
        self._count = 0

    @classmethod
    async def connect(
        cls, leader: LeaderRecord, hello: link.Hello, grace_ms: Callable[[], int]
    ) -> "Uplink":
        async with asyncio.timeout(link.HANDSHAKE_SECONDS):
            reader, writer = await asyncio.open_connection(leader.host, leader.port)
        to_leader = link.Link(reader, writer, grace_ms)
        try:
            await to_leader.greet(leader.secret, hello)
        except BaseException:
            to_leader.abort()
            raise
        return cls(to_leader)

    def queued(self) -> int:
        return 0

    def send(self, request: Request) -> None:
        if isinstance(request, SessionEnd):
            self._link.send(link.EndSession(request.mark))
            return
        self._count += 1
        if isinstance(request, Submission):
            try:
                submit = _as_message(self._count, request)
            except (msgspec.EncodeError, ValueError):
                request.reply(UNFORWARDABLE)
                return
            self._link.send(submit, len(submit.ops))
        elif isinstance(request, Registration):
            op, hashes = request.op, (request.key_hash, request.code_hash)
            marks, sender = (op.simulated, op.by_operator), hash(request.sender)
            self._link.send(link.Open(self._count, op.account, *hashes, *marks, sender))
        elif isinstance(request, Shake):
            self._link.send(link.ShakeMarket(self._count, request.params))
        else:
            self._link.send(link.Seal(self._count, request.time))
        self._replies[self._count] = request.reply

    async def run(self) -> None:
        """Passes on the leader's answers. However it ends, every request has had one."""
        unanswered = OUTCOME_UNKNOWN
        try:
            while True:
                for message in await self._link.receive():
                    if type(message) is link.Done:
                        self._replies.pop(message.number)(_as_answer(message))
                    elif type(message) is link.Failed:
                        number, *error = msgspec.structs.astuple(message)
                        self._replies.pop(number)(RpcError(*error))
                    elif type(message) is link.Farewell:
                        unanswered = UNAVAILABLE
                        return
        finally:
            self._link.abort()
            while self._replies:
                replies, self._replies = self._replies, {}
                for reply in replies.values():
                    reply(unanswered)


def _as_answer(done: link.Done) -> Answer:
    outcome = decode_outcome(done.outcome) if done.outcome else None
    return Answer(done.height, done.results, done.visits, done.events, outcome)


def _as_message(number: int, submission: Submission) -> link.Submit:
    ops, refusals, mark = [], [], None
    for index, op in enumerate(submission.ops):
        if type(op) is Refusal:
            refusals.append((index, op))
        else:
            ops.append(op)
            if isinstance(op, (Place, PlaceOco)) and op.session is not None:
                mark = op.session
    deadline = submission.deadline
    return link.Submit(
        number,
        encode((ops, refusals)),
        submission.weight,
        submission.key,
        submission.fingerprint,
        None if deadline is None else max(0, min(deadline, HIGHEST)),
        submission.claims,
        mark,
        submission.secret,
        submission.logins_at,
        submission.binance,
        hash(submission.sender),
    )
