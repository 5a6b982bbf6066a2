import asyncio
import shutil

import pytest

from fairfill.chain.execution import Execution
from fairfill.chain.snapshots import snapshot_parts
from fairfill.cli import main
from fairfill.sequencer.housekeeping import DAY_MS, Housekeeper, Retention
from fairfill.store.packing import encode, pack
from fairfill.store.postgres import PostgresStore
from fairfill.store.sqlite import SqliteStore
from fairfill.verify import indexes
from fairfill.verify.blocks import verify_chain
from tests.chain.building import LAST, Writer, build_chain, fill, opened, run_sql
from tests.support.postgres import new_database

ANN_AT_40 = "WHERE topic = 'account:ann' AND height = 40"
NEWEST_SECOND = "WHERE seconds = 1 AND time = (SELECT MAX(time) FROM candles)"


@pytest.fixture(scope="module", params=["whole", "pruned"])
def built(request, tmp_path_factory):
    directory = tmp_path_factory.mktemp("chain")
    return directory, build_chain(directory, pruned=request.param == "pruned")


@pytest.fixture
def data(built, tmp_path):
    return shutil.copytree(built[0], tmp_path / "data")


def complaint(data, capsys):
    assert main(["verify", "--data", str(data)]) == 1
    printed = capsys.readouterr()
    assert printed.out == ""
    (line,) = printed.err.splitlines()
    return line


def test_a_good_chain_passes(data, built, capsys, monkeypatch):
    monkeypatch.setattr(indexes, "CANDLES_PER_READ", 2)
    chain = built[1].chain
    assert main(["verify", "--data", str(data)]) == 0
    printed = capsys.readouterr()
    assert printed.out.startswith(f"ok: heights {chain.oldest_height} to {LAST},")
    assert chain.head.hash.hex() in printed.out
    assert ("pruned" in printed.out) == (chain.oldest_height == 25)
    assert printed.err == ""


def test_a_terminal_gets_a_progress_bar(data, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert main(["verify", "--data", str(data)]) == 0
    assert "verifying blocks" in (shown := capsys.readouterr().err)
    assert "100%" in shown


@pytest.mark.parametrize(
    ("sql", "named"),
    [
        ("UPDATE blocks SET body = flip(body) WHERE height = 33", "block at height 33 is damaged"),
        ("UPDATE blocks SET uptime = 0 WHERE height = 33", "block at height 33 is damaged"),
        ("UPDATE blocks SET indexed = 0 WHERE height = 50", "at height 50 is damaged"),
        ("DELETE FROM blocks WHERE height = 33", "block at height 33 is missing"),
        ("DELETE FROM blocks WHERE height = 60", "keys at height 60 is damaged"),
        ("UPDATE snapshots SET data = flip(data) WHERE height = 25", "snapshot at height 25"),
        ("DELETE FROM snapshots WHERE height = 45 AND part = 1", "snapshot at height 45"),
        (f"UPDATE history SET data = flip(data) {ANN_AT_40}", "account:ann at height 40"),
        (f"UPDATE history SET fills = fills + 1 {ANN_AT_40}", "account:ann at height 40"),
        (f"UPDATE history SET height = 39 {ANN_AT_40}", "account:ann at height 39"),
        (f"DELETE FROM history {ANN_AT_40}", "account:ann at height 40"),
        (f"DELETE FROM candles {NEWEST_SECOND}", "written by height 50, is damaged"),
        (f"UPDATE candles SET data = flip(data) {NEWEST_SECOND}", "height"),
        ("UPDATE receipts SET data = flip(data) WHERE height = 3", "keys at height 3 is damaged"),
        ("UPDATE receipts SET uptime = 1 WHERE height = 33", "keys at height 33 is damaged"),
        (
            "UPDATE receipts SET data = (SELECT data FROM receipts WHERE height = 32) "
            "WHERE height = 33",
            "keys at height 33 is damaged",
        ),
        ("DELETE FROM credentials WHERE account = 'eve'", "the key of eve"),
    ],
)
def test_damage_is_named_with_its_height(data, capsys, sql, named):
    run_sql(data, sql)
    assert named in complaint(data, capsys)


def test_a_wrong_candle_with_a_right_checksum_is_found(data, capsys):
    ((time,),) = run_sql(data, "SELECT MAX(time) FROM candles")
    run_sql(data, f"UPDATE candles SET data = ? {NEWEST_SECOND}", pack(encode([time, *[1] * 7])))
    assert f"at time {time}, written by height 50, is damaged" in complaint(data, capsys)


def test_a_whole_snapshot_of_the_wrong_state_is_found(data, built, capsys):
    ((block_hash,),) = run_sql(data, "SELECT hash FROM blocks WHERE height = 45")
    for part, packed in snapshot_parts(built[1].chain.state, 45, block_hash):
        run_sql(data, "REPLACE INTO snapshots VALUES (45, ?, ?)", part, packed)
    assert "the snapshot at height 45 differs from the state" in complaint(data, capsys)


def test_blocks_that_hash_well_but_run_differently_are_found(data, capsys, monkeypatch):
    def late_execution(engine, params, kept):
        return Execution(engine, params._replace(time=params.time + 10**9), kept=kept)

    monkeypatch.setattr("fairfill.chain.replay.Execution", late_execution)
    assert "gives another result when it is run again" in complaint(data, capsys)


async def test_it_sees_one_moment_while_a_node_writes_and_prunes(data, built):
    async with opened(data) as chain:
        reader, oldest = SqliteStore(data, writable=False), chain.oldest_height
        begun, moved_on, check = asyncio.Event(), asyncio.Event(), reader.blocks

        async def blocks_after_a_pause(first, count):
            begun.set()
            await moved_on.wait()
            return await check(first, count)

        reader.blocks = blocks_after_a_pause
        verifying = asyncio.create_task(verify_chain(reader))
        await begun.wait()
        keeper = Housekeeper(chain, Retention(retain_days=1 / DAY_MS))
        chain.history.write_with_next_block()
        await Writer(chain, built[1].flow).block()
        await keeper.snapshot(in_background=False)
        await keeper.prune()
        assert chain.oldest_height == 45
        moved_on.set()
        found = await verifying
        await reader.close()
    assert (found.first, found.last) == (oldest, LAST)


def test_a_directory_with_no_chain_is_left_alone(tmp_path, capsys):
    assert "holds no chain" in complaint(tmp_path / "nothing", capsys)
    assert list(tmp_path.iterdir()) == []


def test_a_chain_in_postgresql(capsys):
    url = new_database()

    async def in_database(work):
        store = PostgresStore(url)
        try:
            await work(store)
        finally:
            await store.close()

    asyncio.run(in_database(lambda store: fill(store, pruned=True)))
    assert main(["verify", "--database", url]) == 0
    assert capsys.readouterr().out.startswith(f"ok: heights 25 to {LAST},")
    asyncio.run(
        in_database(lambda store: store.transact([(f"DELETE FROM history {ANN_AT_40}", ())]))
    )
    assert main(["verify", "--database", url]) == 1
    assert "account:ann at height 40" in capsys.readouterr().err
