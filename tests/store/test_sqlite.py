"""What only the SQLite store must guard against: old libraries, and what is done to its files."""

import asyncio
import os
import shutil
import sqlite3
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from itertools import product
from pathlib import Path
from types import SimpleNamespace

import pytest

from fairfill.cli import main
from fairfill.cli.backup import back_up
from fairfill.files import atomic
from fairfill.store.file_guard import LOG_BYTES_MAX
from fairfill.store.records import ChunkRow, Commit, StoreError
from fairfill.store.sqlite import FILE_NAME, LOCK_NAME, LOG_NAME, SqliteStore
from tests.chain.building import build_chain
from tests.store.rows import IDENTITY, block, founded
from tests.support.node import NodeProcess, Refused, Wire, small_genesis
from tests.support.orders import sell

NOBODY = 65_534


def replaced(path):
    shutil.copy(path, other := path.with_name("other"))
    other.replace(path)


def overwritten(path):
    """With as many bytes, as `cp` of an older copy may be."""
    path.write_bytes(bytes(path.stat().st_size))


def truncated(path):
    os.truncate(path, path.stat().st_size // 2)


def moved(path):
    path.rename(path.with_name("other"))


@pytest.mark.parametrize(
    ("name", "harm"),
    [
        *product([FILE_NAME, LOG_NAME, LOCK_NAME], [replaced, moved, Path.unlink]),
        *product([FILE_NAME, LOG_NAME], [truncated]),
        (FILE_NAME, overwritten),
    ],
)
async def test_no_commit_succeeds_once_another_program_has_harmed_a_file(tmp_path, name, harm):
    store = await founded(SqliteStore(tmp_path), last=1)
    await asyncio.wrap_future(store._writing.submit(time.sleep, 0.02))
    harm(tmp_path / name)
    for _ in range(2):
        with pytest.raises(StoreError, match=f"{name} was deleted, replaced or overwritten"):
            await store.commit(Commit(block(2)))
    await store.close()


async def test_a_log_that_is_deleted_under_a_node_is_still_copied_into_the_file(tmp_path):
    store = await founded(SqliteStore(tmp_path), last=3)
    (tmp_path / LOG_NAME).unlink()
    await store.close()

    store = SqliteStore(tmp_path)
    assert (await store.identity(), await store.newest_height()) == (IDENTITY, 3)
    await store.close()


@pytest.mark.parametrize("left", [["-shm", "-wal"], ["-shm"]], ids=str)
async def test_after_a_crash_a_chain_keeps_its_id_only_with_its_log(tmp_path, left):
    store = await founded(SqliteStore(tmp_path / "running"))
    await store.close()
    store = SqliteStore(tmp_path / "running")
    await store.commit(Commit(block(1)))
    (tmp_path / "crashed").mkdir()
    for end in ["", *left]:
        shutil.copy(tmp_path / "running" / f"{FILE_NAME}{end}", tmp_path / "crashed")
    await store.close()

    store, is_whole = SqliteStore(tmp_path / "crashed"), "-wal" in left
    assert await store.newest_height() == int(is_whole)
    assert (await store.identity() == IDENTITY) == is_whole
    await store.close()


async def test_checkpoints_beside_a_reader_are_no_harm_and_keep_the_log_short(tmp_path):
    store, reader = await founded(SqliteStore(tmp_path)), SqliteStore(tmp_path, writable=False)
    await store.commit(Commit(block(1)))
    await reader.freeze()
    for height in range(2, 20):
        await store.commit(Commit(block(height, indexed=int(height < 5), body=bytes(4 * 2**20))))
        if height == 4:
            await reader.close()

    assert (tmp_path / LOG_NAME).stat().st_size < 1.25 * LOG_BYTES_MAX
    await store.close()
    assert not (tmp_path / LOG_NAME).exists()


async def test_a_node_whose_file_is_overwritten_acknowledges_nothing_more(tmp_path, capsys):
    copy = tmp_path / "backup" / FILE_NAME
    with NodeProcess(tmp_path, "--manual-blocks", genesis=small_genesis()) as node:
        async with Wire(node.url, "alice") as wire:
            await wire.block(sell(5, 1))
            await back_up(node.data, copy.parent)
            await wire.block(sell(6, 1))
            shutil.copyfile(copy, node.data / FILE_NAME)
            replies = [await wire.send("submit", ops=[sell(7, 1)]), await wire.send("advance")]
            for reply in replies:
                with pytest.raises(Refused, match="outcome_unknown"):
                    await reply
        assert node.process.wait(60) == 1
    assert "was deleted, replaced or overwritten" in node.output().splitlines()[-1]

    for command in "serve", "verify":
        assert await asyncio.to_thread(main, [command, "--data", str(node.data)]) == 1
        assert "is the log of the file that it replaced" in capsys.readouterr().err
    assert (node.data / FILE_NAME).read_bytes() == copy.read_bytes()
    (node.data / LOG_NAME).unlink()
    assert await asyncio.to_thread(main, ["verify", "--data", str(node.data)]) == 0


@pytest.mark.parametrize("command", ["serve", "verify"])
def test_an_unfinished_backup_is_refused(tmp_path, command, capsys):
    (tmp_path / "unfinished-x1").mkdir()
    assert main([command, "--data", str(tmp_path)]) == 1
    assert "a backup that was never finished" in capsys.readouterr().err
    assert not (tmp_path / FILE_NAME).exists()


async def test_a_library_with_999_variables_and_only_keywords_will_do(tmp_path, monkeypatch):
    usual = sqlite3.connect

    def connect(database, /, **options):
        connection = usual(database, **options)
        connection.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, 999)
        return connection

    monkeypatch.setattr(sqlite3, "connect", connect)
    store = await founded(SqliteStore(tmp_path))
    chunks = [ChunkRow(f"topic{number}", 1, 0, 0, 0, b"") for number in range(500)]
    await store.commit(Commit(block(1), chunks=chunks))
    assert sorted(await store.chunks_between(0, 1)) == sorted(chunks)
    await store.close()


def test_on_macos_a_file_is_flushed_from_the_drives_cache(tmp_path, monkeypatch):
    calls = []
    fcntl = SimpleNamespace(F_FULLFSYNC=51, fcntl=lambda _, command: calls.append(command))
    monkeypatch.setitem(sys.modules, "fcntl", fcntl)
    monkeypatch.setattr(atomic, "sys", SimpleNamespace(platform="darwin"))
    with atomic.atomic_file(tmp_path / "keys.json") as file:
        file.write(b"{}")
    assert calls == [51, 51]


@contextmanager
def as_an_ordinary_user():
    """Permissions do not bind root."""
    is_root = os.getuid() == 0
    if is_root:
        os.setresuid(NOBODY, NOBODY, 0)
    try:
        yield
    finally:
        if is_root:
            os.setresuid(0, 0, 0)


@pytest.mark.parametrize("beside", [[], ["-wal"], ["-wal", "-shm"]], ids=str)
def test_a_chain_in_a_read_only_directory_verifies(tmp_path, beside, capsys):
    build_chain(tmp_path)
    assert main(["verify", "--data", str(tmp_path)]) == 0
    verdict = capsys.readouterr().out
    with tempfile.TemporaryDirectory(suffix=" ?#%") as name:
        with closing(sqlite3.connect(tmp_path / FILE_NAME, isolation_level=None)) as node:
            if beside:
                # As after a crash, the newest block is only in the log.
                newest = node.execute("SELECT * FROM blocks WHERE height = 60").fetchone()
                node.executescript("DELETE FROM blocks WHERE height = 60; PRAGMA wal_checkpoint")
                node.execute("INSERT INTO blocks VALUES (?, ?, ?, ?, ?, ?, ?)", newest)
            for end in ["", *beside]:
                Path(shutil.copy(tmp_path / f"{FILE_NAME}{end}", name)).chmod(0o444)
        os.chmod(name, 0o555)
        with as_an_ordinary_user():
            assert main(["verify", "--data", name]) == 0
    assert capsys.readouterr().out == verdict


async def test_only_the_test_kits_own_directory_goes_unsynced(tmp_path, monkeypatch):
    monkeypatch.setattr(SqliteStore, "throwaway", tmp_path / "kit")
    for directory, level in [("kit/data", 1), ("kept/data", 2)]:
        store = SqliteStore(tmp_path / directory)
        with store.inline(syncs=False):
            pass
        assert store._writer.execute("PRAGMA synchronous").fetchall() == [(level,)]
        await store.close()
