"""Answers a submission whose idempotency key has been used, without running it again."""

import asyncio
from collections.abc import Iterable

from fairfill.chain.receipts import Receipts
from fairfill.sequencer.requests import CONFLICT, OUTCOME_UNKNOWN, Answer, Reply, Submission
from fairfill.store.records import StoreError
from fairfill.wire.errors import RpcError, over_limit


class Repeats:
    def __init__(self, receipts: Receipts, keys_max: int) -> None:
        self._receipts = receipts
        self._keys_max = keys_max
        # By key: the fingerprint of a submission with no answer yet, and its repeats.
        self._queued: dict[str, bytes] = {}
        self._waiting: dict[str, list[Reply]] = {}
        # The keys in a block whose write failed.
        self._in_doubt: set[str] = set()
        # Repeats of stored submissions, each with the height of its receipt.
        self._stored: list[tuple[Submission, int]] = []
        self._reading: asyncio.Task[None] | None = None

    def may_have_run(self, key: str | None) -> bool:
        """If so, a repeat must not be told that nothing ran."""
        return key in self._queued or key in self._in_doubt or self._receipts.holds(key)

    def put_in_doubt(self, keys: Iterable[str]) -> None:
        self._in_doubt.update(keys)

    def take(self, submission: Submission, key: str) -> bool:
        """Returns False if the key is new, and the submission is for the caller to run."""
        if (fingerprint := self._queued.get(key)) is not None:
            if fingerprint == submission.fingerprint:
                self._waiting.setdefault(key, []).append(submission.reply)
            else:
                submission.reply(CONFLICT)
        elif (height := self._receipts.height_of(key)) is not None:
            self._stored.append((submission, height))
            if self._reading is None:
                self._reading = asyncio.create_task(self._answer_stored())
        elif self._receipts.count >= (most := self._keys_max):
            what = "the node holds too many idempotency keys; try again in a minute"
            submission.reply(over_limit("rate_limited", "idempotency_keys_max", most, what))
        else:
            return False
        return True

    def note_queued(self, submission: Submission, key: str) -> None:
        self._queued[key] = submission.fingerprint

    def answer(self, reply: Reply, key: str, answer: Answer | RpcError) -> None:
        """Replies to the queued submission, and to its repeats."""
        del self._queued[key]
        repeats = self._waiting.pop(key, None) if self._waiting else None
        reply(answer)
        if repeats is not None:
            for repeat in repeats:
                repeat(answer)

    async def finish(self) -> None:
        if self._reading is not None:
            await self._reading

    async def _answer_stored(self) -> None:
        while self._stored:
            # In order of height, so that each block's receipts are read once for all who wait.
            waiting, self._stored = sorted(self._stored, key=lambda repeat: repeat[1]), []
            for submission, height in waiting:
                submission.reply(await self._first_answer(submission, height))
        self._reading = None

    async def _first_answer(self, repeat: Submission, height: int) -> Answer | RpcError:
        try:
            receipt = await self._receipts.read(height, repeat.key or "")
        except StoreError:
            receipt = None
        if receipt is None:
            return OUTCOME_UNKNOWN
        if receipt.fingerprint != repeat.fingerprint:
            return CONFLICT
        return Answer(height, bytes(receipt.results))
