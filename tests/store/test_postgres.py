"""What only the PostgreSQL store does."""

import socket

import pytest

from fairfill.store.migrating import copy_chain
from fairfill.store.postgres import PostgresStore
from fairfill.store.postgres_session import Conflict, Unreachable
from fairfill.store.postgres_url import DatabaseUrl
from fairfill.store.records import Commit, Damaged, StoreError
from fairfill.store.sqlite import SqliteStore
from tests.store.rows import IDENTITY, block, founded
from tests.support.postgres import new_database, shared_postgres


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


@pytest.mark.parametrize("form", ["{user}@{silent},{host}/{name}?", "{user}@/{name}?{listed}&"])
async def test_a_silent_first_host_is_passed_over_and_then_tried_last(url, form):
    user, host, name = url.replace("@", "/").rsplit("/", 2)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port = listener.getsockname()[1]
        listed = f"host=127.0.0.1,127.0.0.1&port={port},{shared_postgres().port}"
        both = form.format(
            user=user, silent=f"127.0.0.1:{port}", host=host, name=name, listed=listed
        )
        store = await founded(PostgresStore(f"{both}connect_timeout=1"), last=1)
        assert await store.newest_height() == 1
        await store.close()
        listener.setblocking(False)
        listener.accept()[0].close()
        with pytest.raises(BlockingIOError):
            listener.accept()


async def test_libpqs_parameters_are_taken(url):
    store = PostgresStore(
        f"{url}?connect_timeout=10&channel_binding=prefer&keepalives=1&keepalives_idle=33"
        "&keepalives_count=3&gssencmode=disable&sslsni=1&hostaddr=127.0.0.1"
        "&options=-c%20work_mem%3D5MB"
    )
    assert (await store.fetch("SHOW work_mem"))[0][0] == "5MB"
    tcp = store.reader._connection._transport.get_extra_info("socket")
    assert tcp.getsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPCNT) == 3
    await store.close()


@pytest.mark.parametrize(
    ("parameters", "complaint"),
    [
        ("sslmode=verify-full", "root certificate file .*root.crt.* does not exist"),
        ("sslmode=verify-ca&sslrootcert=gone.pem", "sslrootcert of --database, gone.pem, does not"),
        ("sslmode=yes", "`sslmode` parameter must be one of"),
        ("connect_timeout=soon", "connect_timeout in --database must be a whole number"),
        ("gssencmode=require", "cannot enforce gssencmode"),
    ],
)
async def test_a_parameter_that_cannot_work_is_named(
    url, parameters, complaint, tmp_path, monkeypatch
):
    monkeypatch.setenv("HOME", str(tmp_path))
    with pytest.raises(StoreError, match=complaint) as refused:
        await PostgresStore(f"{url}?{parameters}").identity()
    assert not isinstance(refused.value, Unreachable)


def test_required_channel_binding_becomes_a_verified_certificate():
    (url,) = DatabaseUrl("postgresql://db/chain?sslmode=require&channel_binding=require").choices
    assert "sslmode=verify-full" in url
    assert "channel_binding" not in url
