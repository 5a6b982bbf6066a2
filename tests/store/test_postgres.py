"""What only the PostgreSQL store does."""

import socket

import asyncpg
import pytest

from fairfill.store.migrating import copy_chain
from fairfill.store.postgres import PostgresStore
from fairfill.store.postgres_session import Conflict
from fairfill.store.postgres_url import DatabaseUrl
from fairfill.store.records import Commit, Damaged, StoreError
from fairfill.store.sqlite import SqliteStore
from tests.store.rows import IDENTITY, block, founded
from tests.support.node import eventually
from tests.support.postgres import PASSWORD, new_database, shared_postgres


@pytest.fixture
def url():
    return new_database()


@pytest.fixture
async def store(url):
    yield (store := PostgresStore(url))
    await store.close()


async def test_the_schema_takes_only_the_next_block_of_the_one_chain(store):
    await founded(store, last=5)
    await store.prune_blocks(3)
    taken, forked, skipping = block(5, hash=b"other"), block(6, parent=b"other"), block(7)
    for wrong in (taken, forked, skipping, block(2), block(0)):
        with pytest.raises(Conflict):
            await store.commit(Commit(wrong))
    await store.commit(Commit(block(6)))
    assert [row.height for row in await store.blocks(0, 9)] == [3, 4, 5, 6]


async def test_it_commits_durably_and_apart_from_whatever_else_the_database_holds(store, url):
    name = url.rpartition("/")[2]
    shared_postgres().sql(url, "CREATE TABLE public.blocks (theirs text)")
    shared_postgres().sql(url, f"ALTER DATABASE {name} SET synchronous_commit = off")
    await founded(store, last=1)
    assert await store.writer.value("SHOW synchronous_commit") == "on"
    assert await store.newest_height() == 1


async def test_a_pruned_chain_is_copied_and_a_broken_one_leaves_nothing(store, tmp_path):
    source = await founded(SqliteStore(tmp_path), last=250)
    await source.prune_blocks(20)
    await source.commit(Commit(block(251, parent=b"other")))
    with pytest.raises(Damaged, match="height 251"):
        await copy_chain(source, store, lambda row: None)
    assert await store.identity() is None

    await source.transact([("DELETE FROM blocks WHERE height = ?", (251,))])
    await copy_chain(source, store, lambda row: None)
    assert await store.identity() == IDENTITY
    assert await store.blocks(0, 999) == await source.blocks(0, 999)
    await store.commit(Commit(block(251)))
    await source.close()


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("postgresql://me:se%40cret@db:5432/chain", "postgresql://db:5432/chain"),
        ("postgres://a,b:6/chain?user=me&password=se@cret", "postgresql://a,b:6/chain"),
        ("postgresql:///chain?host=/run/postgresql", "postgresql:///chain"),
    ],
)
def test_a_url_is_shown_without_its_password(url, shown):
    assert DatabaseUrl(url).shown == shown


@pytest.mark.parametrize("password", ["1/cret", "se@cret", "1?cret", "1?a=cret", "se#cret"])
def test_a_url_whose_password_would_be_misread_is_refused_unshown(password):
    with pytest.raises(StoreError, match="percent-encoded") as refused:
        DatabaseUrl(f"postgresql://me:{password}@db/chain")
    assert "cret" not in str(refused.value)


async def test_a_silent_first_host_is_passed_over_and_then_tried_last(url):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        both = url.replace("@", f"@127.0.0.1:{listener.getsockname()[1]},")
        store = await founded(PostgresStore(f"{both}?connect_timeout=1"), last=1)
        assert await store.newest_height() == 1
        await store.close()
        listener.setblocking(False)
        listener.accept()[0].close()
        with pytest.raises(BlockingIOError):
            listener.accept()


async def test_the_parameters_that_are_taken_are_honoured(url):
    port, name = shared_postgres().port, url.rpartition("/")[2]
    store = PostgresStore(
        f"postgresql:///?host=127.0.0.1&port={port}&user=fairfill&password={PASSWORD}"
        f"&dbname={name}&connect_timeout=10&options=-c%20work_mem%3D5MB"
    )
    sql = "SELECT current_database(), inet_server_port(), current_setting('work_mem')"
    assert tuple((await store.fetch(sql))[0]) == (name, port, "5MB")
    await store.close()


@pytest.mark.parametrize(
    ("parameters", "complaint"),
    [
        ("port=1", "give the port before the"),
        ("host=elsewhere", "give the host before the"),
        ("dbname=other", "give the dbname before the"),
        ("user=other", "give the user before the"),
        ("password=other", "give the password before the"),
        ("hostaddr=127.0.0.1", "cannot honour hostaddr"),
        ("channel_binding=require", "cannot honour channel_binding"),
        ("search_path=public", "cannot honour search_path"),
        ("sslmode=verify-full", "root certificate file .*root.crt.* does not exist"),
        ("sslmode=verify-ca&sslrootcert=gone.pem", "certificate or key file .* does not exist"),
        ("sslmode=yes", "`sslmode` parameter must be one of"),
        ("connect_timeout=soon", "connect_timeout in --database must be a whole number"),
    ],
)
async def test_a_parameter_that_would_not_be_honoured_is_named(
    parameters, complaint, tmp_path, monkeypatch
):
    monkeypatch.setenv("HOME", str(tmp_path))
    with pytest.raises(StoreError, match=complaint):
        await PostgresStore(f"{shared_postgres().url('postgres')}?{parameters}").identity()


def test_a_port_beside_a_host_without_one_and_a_variable_of_libpqs_are_refused(monkeypatch):
    with pytest.raises(StoreError, match="give the port before the"):
        DatabaseUrl("postgresql://db/one?port=5433")
    monkeypatch.setenv("PGHOSTADDR", "127.0.0.1")
    with pytest.raises(StoreError, match="cannot honour PGHOSTADDR"):
        DatabaseUrl("postgresql://db/one")


async def test_a_reload_of_the_servers_settings_does_not_turn_durability_off(store):
    server = shared_postgres()
    await founded(store, last=1)
    admin = await asyncpg.connect(server.url("postgres"))
    try:
        await admin.execute("ALTER SYSTEM SET synchronous_commit = off")
        await admin.execute("SELECT pg_reload_conf()")

        async def is_reloaded():
            return (await store.fetch("SHOW synchronous_commit"))[0][0] == "off"

        await store.newest_height()
        await eventually(is_reloaded)
        assert await store.writer.value("SHOW synchronous_commit") == "on"
    finally:
        await admin.execute("ALTER SYSTEM RESET synchronous_commit")
        await admin.execute("SELECT pg_reload_conf()")
        await admin.close()


async def test_each_restore_of_a_dump_has_an_id_of_its_own(store, url):
    async def id_at(url):
        """As a gateway sees it before any other node starts, and as a leader does after."""
        other = PostgresStore(url)
        seen = await other.identity()
        async with other.creating():
            pass
        assert await other.identity() == seen
        await other.close()
        return seen.chain

    def restored(url):
        shared_postgres().restore(copy := new_database(), shared_postgres().dump(url))
        return copy

    async with store.creating():
        await founded(store, last=2)
    urls = [url, first := restored(url), restored(url), restored(first)]

    ids = [await id_at(each) for each in urls]
    assert (ids[0], len(set(ids))) == (IDENTITY.chain, 4)
    assert all(each.endswith(IDENTITY.chain) for each in ids)
