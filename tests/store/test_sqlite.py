"""What only the SQLite store must guard against: its library's faults, and its files' fate."""

import _sqlite3
import asyncio
import ctypes
import os
import shutil
import sqlite3
import sys
import tempfile
import threading
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import pytest

from fairfill.cli import main
from fairfill.files import atomic
from fairfill.store import sqlite
from fairfill.store.records import ChunkRow, Commit, StoreError
from fairfill.store.sqlite import FILE_NAME, LOCK_NAME, LOG_NAME, SqliteStore, has_wal_reset_bug
from tests.chain.building import build_chain
from tests.store.rows import block, founded
from tests.support.node import NodeProcess, Refused, Wire, small_genesis
from tests.support.orders import sell

NOBODY = 65_534


@contextmanager
def first_checkpoint_held(connection):
    """Holds it just after it has read the log's header, where SQLite calls the file's xUnfetch."""
    word, file, held = ctypes.c_void_p, ctypes.c_void_p(), threading.Event()
    handle = word.from_address(id(connection) + object.__basicsize__)
    library = ctypes.CDLL(getattr(_sqlite3, "__file__", None))
    # 7 is SQLITE_FCNTL_FILE_POINTER. A file starts with its methods, of which xUnfetch is the last.
    assert library.sqlite3_file_control(handle, b"main", 7, ctypes.byref(file)) == 0
    slot = word.from_address(file.value)
    usual, methods = slot.value, (word * 19).from_buffer_copy((word * 19).from_address(slot.value))

    @ctypes.CFUNCTYPE(ctypes.c_int, word, ctypes.c_int64, word)
    def hold(*_):
        if not held.is_set():
            held.set()
            time.sleep(0.3)
        return 0

    methods[18], slot.value = ctypes.cast(hold, word), ctypes.addressof(methods)
    try:
        yield held
    finally:
        slot.value = usual


async def blocks_kept_after_a_held_checkpoint(directory):
    store = await founded(SqliteStore(directory))
    await asyncio.wrap_future(store._checkpointing.submit(int))
    store._checkpointer.execute("SELECT 1 FROM meta").fetchall()
    with first_checkpoint_held(store._checkpointer) as held:
        # SQLite copies the whole log inside this commit, so the next one resets the log.
        store._writer.execute("PRAGMA wal_autocheckpoint = 100")
        await store.commit(Commit(block(1, indexed=1, body=bytes(200 * 8192))))
        assert await asyncio.to_thread(held.wait, 30)
        await store.commit(Commit(block(2)))
        await asyncio.wrap_future(store._checkpointing.submit(int))
    for height in range(3, 21):
        await store.commit(Commit(block(height)))
    await store.close()
    with closing(sqlite3.connect(directory / FILE_NAME)) as file, suppress(sqlite3.DatabaseError):
        return file.execute("SELECT count(*) FROM blocks WHERE height > 0").fetchone()[0]
    return 0


async def test_a_checkpoint_at_the_worst_moment_loses_no_block(tmp_path):
    assert await blocks_kept_after_a_held_checkpoint(tmp_path) == 20


@pytest.mark.slow
async def test_that_checkpoint_does_lose_blocks_beside_the_writer(tmp_path, monkeypatch):
    monkeypatch.setattr(sqlite, "has_wal_reset_bug", lambda version: False)
    kept = await blocks_kept_after_a_held_checkpoint(tmp_path)
    assert (kept < 20) == has_wal_reset_bug(sqlite3.sqlite_version_info)


def test_the_versions_with_the_wal_reset_bug():
    affected = [(3, 40, 1), (3, 44, 5), (3, 45, 9), (3, 50, 6), (3, 51, 2)]
    fixed = [(3, 44, 6), (3, 50, 7), (3, 51, 3), (3, 53, 0)]
    assert [version for version in affected + fixed if has_wal_reset_bug(version)] == affected


@pytest.mark.parametrize("name", [FILE_NAME, LOG_NAME, LOCK_NAME])
async def test_no_commit_succeeds_once_a_file_is_replaced(tmp_path, name):
    store = await founded(SqliteStore(tmp_path), last=1)
    (tmp_path / "other").touch()
    (tmp_path / "other").replace(tmp_path / name)
    with pytest.raises(StoreError, match=f"{name} was deleted, moved or replaced"):
        await store.commit(Commit(block(2)))
    await store.close()


async def test_a_node_whose_directory_is_deleted_acknowledges_nothing_more(tmp_path):
    with NodeProcess(tmp_path, "--manual-blocks", genesis=small_genesis()) as node:
        async with Wire(node.url, "alice") as wire:
            await wire.block(sell(5, 1))
            shutil.rmtree(node.data)
            replies = [await wire.send("submit", ops=[sell(5, 1)]), await wire.send("advance")]
            for reply in replies:
                with pytest.raises(Refused, match="outcome_unknown"):
                    await reply
        assert node.process.wait(60) == 1
    assert "was deleted, moved or replaced" in node.output().splitlines()[-1]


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
