"""One node's time as the leader: its sequencer, and the followers' links that feed it."""

import asyncio
from contextlib import suppress
from functools import partial
from typing import Final

import msgspec

from fairfill.cluster import link
from fairfill.cluster.uplink import UNFORWARDABLE
from fairfill.engine.operations import Operation, Register
from fairfill.engine.refusals import Refusal
from fairfill.sequencer.leader import Leader
from fairfill.sequencer.requests import (
    Advance,
    Answer,
    Registration,
    SessionEnd,
    Shake,
    Submission,
    encode_outcome,
)
from fairfill.wire.errors import RpcError

FULL_QUEUE_SECONDS: Final = 0.005
FAREWELL_SECONDS: Final = 0.5

_decode_ops = msgspec.json.Decoder(tuple[list[Operation], list[tuple[int, Refusal]]]).decode


class _Follower:
    def __init__(self, to_follower: link.Link, hello: link.Hello) -> None:
        self.link = to_follower
        self.node, self.role = hello.node, hello.role
        # Its clients' sessions that may have orders to cancel.
        self.marks: set[int] = set()
        self.gone = asyncio.Event()

    def reply(self, number: int, answer: Answer | RpcError) -> None:
        if isinstance(answer, Answer):
            results = answer.recorded
            outcome = b"" if answer.outcome is None else encode_outcome(answer.outcome)
            done = link.Done(number, answer.height, results, answer.visits, answer.events, outcome)
            self.link.send(done, len(results) + len(outcome))
        else:
            error = (answer.reason, answer.message, answer.code, answer.limit)
            self.link.send(link.Failed(number, *error))


class Term:
    def __init__(self, leader: Leader, secret: bytes) -> None:
        self.leader = leader
        self._secret = secret
        self._followers: dict[str, _Follower] = {}
        self._over = False

    def has_standby(self) -> bool:
        return any(follower.role == "standby" for follower in self._followers.values())

    async def serve(self, to_follower: link.Link) -> None:
        """Raises `OSError` when the link ends."""
        hello = await to_follower.greet(self._secret, link.Hello("", "leader"))
        if self._over:
            return
        # What is still unread on a node's old link must not run after what comes on its new one.
        self._drop(hello.node)
        follower = _Follower(to_follower, hello)
        self._followers[hello.node] = follower
        try:
            while True:
                batch = await to_follower.receive()
                if follower.gone.is_set():
                    return
                for message in batch:
                    self._take(follower, message)
                # With manual blocks, to stop reading would be to miss the `advance`.
                while self.leader.is_full() and not self.leader.sealing.manual:
                    await asyncio.sleep(FULL_QUEUE_SECONDS)
        finally:
            if self._followers.get(hello.node) is follower:
                self._drop(hello.node)

    def _drop(self, node: str) -> None:
        if (follower := self._followers.pop(node, None)) is not None:
            follower.gone.set()
            follower.link.abort()
            for mark in follower.marks:
                self.leader.send(SessionEnd(mark))

    def _take(self, follower: _Follower, message: link.Message) -> None:
        if self._over:
            return
        if type(message) is link.Submit:
            self._submit(follower, message)
        elif type(message) is link.Open:
            reply = partial(follower.reply, message.number)
            op = Register(message.account, message.simulated, message.by_operator)
            sender = follower.node, message.sender
            self.leader.send(Registration(op, message.key_hash, message.code_hash, reply, sender))
        elif type(message) is link.ShakeMarket:
            self.leader.send(Shake(message.params, partial(follower.reply, message.number)))
        elif type(message) is link.Seal:
            self.leader.send(Advance(message.time, partial(follower.reply, message.number)))
        elif type(message) is link.EndSession:
            follower.marks.discard(message.mark)
            self.leader.send(SessionEnd(message.mark))

    def _submit(self, follower: _Follower, sent: link.Submit) -> None:
        reply = partial(follower.reply, sent.number)
        try:
            readable, refusals = _decode_ops(sent.ops)
        except msgspec.DecodeError:
            reply(UNFORWARDABLE)
            return
        ops: list[Operation | Refusal] = list(readable)
        for index, refusal in refusals:
            ops.insert(index, refusal)
        if sent.mark is not None:
            follower.marks.add(sent.mark)
        self.leader.send(
            Submission(
                ops,
                reply,
                weight=sent.weight,
                key=sent.key,
                fingerprint=sent.fingerprint,
                deadline=sent.deadline,
                claims=sent.claims,
                secret=sent.secret,
                logins_at=sent.logins_at,
                binance=sent.binance,
                sender=(follower.node, sent.sender),
            )
        )

    async def stop(self) -> None:
        """Finishes the block in hand, and answers every request that it has taken."""
        self._over = True
        await self.leader.stop()
        for follower in self._followers.values():
            follower.link.send(link.Farewell())
            follower.link.flush()

    async def close(self) -> None:
        """The followers hang up first, since closing on unread bytes could lose the answers."""
        with suppress(TimeoutError):
            async with asyncio.timeout(FAREWELL_SECONDS):
                for follower in list(self._followers.values()):
                    await follower.gone.wait()
        for node in list(self._followers):
            self._drop(node)
