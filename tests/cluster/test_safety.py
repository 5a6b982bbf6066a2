"""What holds when the lock is wrong, a copy differs, or the history is read as it is pruned."""

import asyncio

import asyncpg
import msgspec
import pytest

from fairfill.chain.creation import create_or_check_chain
from fairfill.chain.replay import Diverged
from fairfill.cluster.database import ClusterStore, Deposed, LeaderRecord
from fairfill.cluster.following import Follower
from fairfill.cluster.member import load_chain
from fairfill.engine.operations import Transfer
from fairfill.files.genesis_file import load_genesis
from fairfill.sequencer.requests import Submission
from fairfill.sequencer.role import QueueLimits, Sealing
from fairfill.sequencer.sequencer import Sequencer
from fairfill.store.postgres import LEADER_LOCK, PostgresStore
from fairfill.store.records import ChunkFilter
from tests.support.node import eventually, small_genesis
from tests.support.postgres import new_database


def record(number):
    return LeaderRecord(
        "127.0.0.1", number, bytes([number]), 60_000, Sealing(100, False, QueueLimits())
    )


async def seal(chain, *ops):
    """Returns the answer to `ops`, or the error that the block ended in beside it."""
    sequencer, answers = Sequencer(chain, Sealing(manual=True)), []
    sequencer.queue.submit(Submission(list(ops), answers.append))
    try:
        await sequencer.seal_now()
    except Deposed as error:
        return answers[0].reason, error
    return answers[0]


@pytest.fixture
async def stores(tmp_path):
    """Two nodes' stores on one new chain."""
    url, path = new_database(), tmp_path / "genesis.json"
    path.write_bytes(msgspec.json.encode(small_genesis()))
    opened = [PostgresStore(url), ClusterStore(url, 60_000), ClusterStore(url, 60_000)]
    await create_or_check_chain(opened[0], load_genesis(path), tmp_path / "keys.json", 0)
    yield opened[1:]
    for store in opened:
        await store.close()


async def test_a_leader_that_wrongly_believes_in_its_lock_commits_nothing(stores):
    old, new = stores
    assert await old.stand(record(1))
    assert not await new.stand(record(2))
    stale, chain = await load_chain(old), await load_chain(new)
    await old.writer.fetch("SELECT pg_advisory_unlock_all()")
    assert await new.stand(record(2)) and old.holds_lock()
    await seal(chain, Transfer("alice", "bob", "GOLD", "1"))

    reason, error = await seal(stale, Transfer("alice", "carol", "GOLD", "1"))

    assert reason == "outcome_unknown" and "another node stored the block" in str(error)
    assert [row.hash for row in await old.blocks(1, 9)] == [chain.head.hash]


async def test_a_term_does_not_resume_after_another_has_led(stores):
    old, new = stores
    assert await old.stand(record(1))
    old.writer.close()
    await eventually(lambda: new.stand(record(2)))
    await new.writer.fetch("SELECT pg_advisory_unlock_all()")
    with pytest.raises(Deposed):
        await old.prune_blocks(1)
    assert await old.oldest_height() == 0


async def test_a_leader_silent_in_the_middle_of_a_statement_is_evicted(stores):
    standby = stores[0]
    silent = await asyncpg.connect(standby.url)
    await silent.execute(f"SET idle_session_timeout = 5000; SELECT pg_advisory_lock({LEADER_LOCK})")
    await silent.prepare("SELECT 1")
    await standby.writer.open()
    await standby.evict_silent_leader(60_000)
    await asyncio.sleep(0.05)
    assert not await standby.stand(record(1))
    await standby.evict_silent_leader(10)
    await asyncio.wait_for(eventually(lambda: standby.stand(record(1))), 4)
    silent.terminate()


async def test_a_follower_whose_copy_differs_stops_at_that_block(stores):
    assert await stores[0].stand(record(1))
    chain, copy = [await load_chain(store) for store in stores]
    copy.engine.run_block(0, [Transfer("alice", "carol", "GOLD", "1000000000")])
    await seal(chain, Transfer("alice", "bob", "GOLD", "1"))
    follower = Follower(stores[1].url, lambda: None)
    with pytest.raises(Diverged, match="height 1 "):
        await follower.catch_up(copy)
    assert copy.head.height == 0
    await follower.close()


async def test_a_follower_learns_of_pruning_with_each_read_of_the_history(stores):
    leading, following = stores
    assert await leading.stand(record(1))
    chain, copy = await load_chain(leading), await load_chain(following)
    for _ in range(3):
        await seal(chain)
    await leading.prune_blocks(2)
    assert copy.oldest_height == 0
    assert await copy.height_since(0) == 2
    await following.chunks("account:alice", ChunkFilter(), False, 1)
    assert copy.oldest_height == 2
