"""Founding a cluster, moving a chain into one, and the mistakes made on the way."""

import asyncio
import json
import socket

import pytest

from tests.chain.building import build_chain, opened, run_sql
from tests.support.cluster import health
from tests.support.node import NodeProcess, Wire, eventually, fairfill, small_genesis
from tests.support.orders import buy, sell
from tests.support.postgres import PASSWORD, new_database, shared_postgres


def failure(*arguments, **options):
    done = fairfill(*arguments, **options)
    assert done.returncode, done.stdout
    assert "Traceback" not in done.stderr
    assert PASSWORD not in done.stdout + done.stderr
    return done.stderr


async def test_nodes_that_start_together_found_one_chain(cluster):
    gateway = cluster.add("--gateway")
    waiting = asyncio.create_task(cluster.start(gateway))
    await eventually(lambda: gateway.log.exists() and "waiting" in gateway.output())
    genesis = small_genesis()
    del genesis["accounts"][0]["key"]
    nodes = await cluster.start(*(cluster.add(genesis=genesis) for _ in range(3)))
    await waiting
    await cluster.until_healthy()

    roles = sorted([(await health(node))["role"] for node in nodes])
    assert roles == ["leader", "standby", "standby"]
    (keys,) = cluster.directory.glob("*/keys.json")
    for node in cluster.nodes:
        async with Wire(node.url) as wire:
            await wire.call("login", account="alice", key=json.loads(keys.read_text())["alice"])
            assert (await wire.call("submit", ops=[sell(5, 1)]))["results"][0]["ok"]


async def test_followers_go_to_the_advertised_address(cluster):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"localhost:{probe.getsockname()[1]}"
        taken = failure("serve", "--database", cluster.url, "--port", 0, "--advertise", address)
        assert "choose another --advertise" in taken
    _, gateway = await cluster.start(cluster.add("--advertise", address), cluster.add("--gateway"))
    await cluster.until_healthy()
    assert f"forwarding to the leader at {address}" in gateway.output()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda url: url.replace(PASSWORD, f"{PASSWORD}-wrong"), "password authentication failed"),
        (lambda url: url + "_missing", "does not exist"),
        (lambda url: url.replace(PASSWORD, f"a/b@{PASSWORD}"), "percent-encoded"),
        (lambda url: f"{url}?sslmode={PASSWORD}", "`sslmode` parameter must be one of"),
        (lambda url: f"{url}?{PASSWORD}", "cannot read the --database URL"),
    ],
)
def test_a_bad_url_gets_one_line_without_the_password(change, words, tmp_path):
    url = change(shared_postgres().url("postgres"))
    (line,) = failure("serve", "--database", url, "--port", 0, cwd=tmp_path).splitlines()
    assert words in line


async def test_a_migrated_chain_carries_on_with_the_same_hashes(cluster):
    flags = ("--manual-blocks", "--snapshot-blocks", 100)
    keyed = {"ops": [sell(5, 1000)], "idempotency_key": "once"}

    async def everything(wire):
        info = await wire.call("info")
        return [
            (info["chain"], info["height"], info["hash"]),
            await wire.call("submit", **keyed),
            await wire.call("get_trades", market="GOLD/CORE", limit=1000),
            await wire.call("get_candles", market="GOLD/CORE", interval="1s"),
            await wire.call("get_account", account="alice"),
        ]

    with NodeProcess(cluster.directory / "alone", *flags, genesis=small_genesis()) as alone:
        migrate = ("migrate", "--data", alone.data, "--database", cluster.url)
        async with Wire(alone.url, "alice", "bob") as wire:
            await wire.send("submit", **keyed)
            for _ in range(270):
                await wire.block(buy(5, 1))
            before = await everything(wire)
        assert "in use" in failure(*migrate)
    assert before[0][2] in fairfill(*migrate).stdout
    assert "already holds a chain" in failure(*migrate)
    async with opened(alone.data) as left_behind:
        assert left_behind.id != before[0][0]

    (node,) = await cluster.start(cluster.add(*flags))
    async with Wire(node.url, "alice", "bob") as wire:
        assert await everything(wire) == before
        assert (await wire.block(buy(5, 1)))[0]["status"] == "filled"
    assert await asyncio.to_thread(node.stop) == 0
    assert shared_postgres().sql(cluster.url, "SELECT max(height) FROM snapshots") == "271"
    assert "heights 0 to 271" in await cluster.verify()


def test_migrate_needs_a_chain_and_makes_no_directory(tmp_path):
    missing = tmp_path / "missing"
    assert "holds no chain" in failure("migrate", "--data", missing, "--database", new_database())
    assert not missing.exists()


@pytest.mark.parametrize(
    "command", ["serve --port 0", "verify", "backup copy", "migrate --database postgresql:///x"]
)
def test_a_url_given_as_a_directory_is_refused_unshown(command, tmp_path):
    url = f"postgresql://fairfill:{PASSWORD}@127.0.0.1/fairfill"
    assert "goes with --database" in failure(*command.split(), "--data", url, cwd=tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_chain_that_has_lost_its_last_blocks_is_not_migrated(tmp_path):
    build_chain(tmp_path)
    run_sql(tmp_path, "DELETE FROM blocks WHERE height > 40")
    complaint = failure("migrate", "--data", tmp_path, "--database", new_database())
    assert "the block at height 41 is missing" in complaint
