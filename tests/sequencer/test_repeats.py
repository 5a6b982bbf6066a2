"""What a repeated idempotency key is told when the node cannot give it the first reply."""

import asyncio

import pytest

from fairfill.chain.receipts import LIFETIME_MS, Receipts
from fairfill.cluster.router import Router
from fairfill.sequencer.requests import Submission
from fairfill.store.records import StoreError
from tests.chain.building import LAST, Writer, opened

STORED, NEXT = f"ann key-{LAST}", f"ann key-{LAST + 1}"


def refusals(send, *keys, then=lambda: None):
    heard = []
    for key in keys:
        send(Submission([], heard.append, key=key, fingerprint=b"fingerprint"))
    then()
    return [error.reason for error in heard]


async def test_a_stopping_node_does_not_say_that_nothing_ran(data, truth):
    async with opened(data) as chain:
        writer = Writer(chain, truth.flow)
        in_hand = asyncio.create_task(writer.block())
        stopping = asyncio.create_task(writer.sequencer.stop())
        await asyncio.sleep(0)
        heard = refusals(writer.sequencer.queue.submit, STORED, NEXT, "ann new", None)
        await asyncio.gather(in_hand, stopping)
    assert heard == ["outcome_unknown", "outcome_unknown", "shutting_down", "shutting_down"]
    assert writer.answers[NEXT].height == LAST + 1


async def test_nor_does_one_whose_write_failed_after_it_landed(data, truth, monkeypatch):
    async with opened(data) as chain:
        writer, commit = Writer(chain, truth.flow), chain.store.commit

        async def land_and_fail(rows):
            await commit(rows)
            raise StoreError("the sync failed")

        monkeypatch.setattr(chain.store, "commit", land_and_fail)
        with pytest.raises(StoreError):
            await writer.block()
        assert refusals(writer.sequencer.queue.submit, NEXT, "ann new") == [
            "outcome_unknown",
            "shutting_down",
        ]
    async with opened(data) as chain:
        assert chain.receipts.height_of(NEXT) == LAST + 1


async def test_nor_does_a_gateway_that_has_no_leader_or_is_stopping(data):
    async with opened(data) as chain:
        router = Router(chain, 100)
        heard = refusals(router.send, STORED, "ann new", then=router.refuse_waiting)
        assert heard == ["outcome_unknown", "unavailable"]
        router.refuse_new()
        assert refusals(router.send, STORED, "ann new") == ["outcome_unknown", "shutting_down"]


def test_a_follower_that_remembers_a_key_for_longer_than_its_leader_finds_its_last_use():
    receipts = Receipts(None)
    receipts.add(1, 0, ["ann reused"])
    receipts.add(2, 30_000, ["ann other"])
    receipts.add(3, LIFETIME_MS + 1, ["ann reused"])
    assert (receipts.height_of("ann other"), receipts.height_of("ann reused")) == (2, 3)
