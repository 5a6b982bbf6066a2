"""Each fault under steady trading. benchmarks/failover.py runs the same ones at full size."""

import asyncio
import signal
from time import monotonic

import pytest

from fairfill_client import Client
from tests.support.audited_flow import AuditedFlow
from tests.support.cluster import Cluster, freeze, health, thaw, until_health
from tests.support.node import key_of
from tests.support.orders import sell
from tests.support.postgres import Postgres

RATE = 300


def urls(nodes):
    return [node.url for node in nodes]


async def test_killed_leaders_and_a_killed_gateway_lose_nothing(cluster):
    await cluster.form(candidates=2, gateways=2)
    async with AuditedFlow(urls(cluster.gateways), RATE) as flow:
        for _ in range(2):
            (leader := await cluster.leader()).kill()
            await flow.until_trading(monotonic())
            await cluster.start(leader)
        # A gateway repeats whatever has a key, so its clients need not.
        assert {sent.outcome for sent in flow.sent if sent.keyed} <= {"acknowledged", None}
        cluster.gateways[0].kill()
        await flow.until_trading(monotonic())
        await flow.audit(cluster.url)
    assert flow.watchers[0].resumes and not flow.watchers[1].resumes
    await cluster.verify()


async def test_a_leader_that_is_stopped_hands_over_with_no_error(cluster):
    await cluster.form(candidates=2, gateways=1)
    async with AuditedFlow(urls(cluster.gateways), RATE) as flow:
        assert await asyncio.to_thread((await cluster.leader()).stop) == 0
        await flow.until_trading(monotonic())
        assert set(await flow.audit(cluster.url)) == {"acknowledged"}


async def test_a_frozen_leader_is_replaced_and_thaws_as_a_standby(cluster):
    (old,) = await cluster.start(cluster.add("--lease-ms", 1000))
    new, gateway = await cluster.start(cluster.add("--lease-ms", 30_000), cluster.add("--gateway"))
    async with AuditedFlow([gateway.url], RATE) as flow:
        freeze(old)
        await flow.until_trading(monotonic())
        thaw(old)
        await until_health(old, role="standby", status="ok")
        await flow.until_trading(monotonic())
        await flow.audit(cluster.url)
    assert (await health(new))["role"] == "leader"
    assert "stepping down" not in new.output()
    await cluster.verify()


async def test_a_commit_that_is_cut_is_settled_by_reading_it_back(cluster, relay):
    leader, gateway = await cluster.start(cluster.add(url=relay.url), cluster.add("--gateway"))
    async with AuditedFlow([leader.url, gateway.url], RATE) as flow:
        for stored in (True, False):
            await relay.cut_a_commit(stored)
            await flow.until_trading(monotonic())
        assert set(await flow.audit(cluster.url)) == {"acknowledged"}
    await cluster.verify()


@pytest.mark.slow
async def test_a_leader_deposed_with_a_block_in_hand_loads_the_chain_again(cluster, relay):
    (old,) = await cluster.start(cluster.add(url=relay.url))
    (new,) = await cluster.start(cluster.add())
    async with AuditedFlow([old.url, new.url], RATE) as flow:
        await relay.cut_a_commit(stored=False, then_sever=True)
        await until_health(new, role="leader", status="ok")
        relay.refusing = False
        await until_health(old, role="standby", status="ok")
        await flow.until_trading(monotonic())
        await flow.audit(cluster.url)
    assert "loaded the chain again" in old.output()
    # It can lead again, from the copy that it loaded.
    new.kill()
    await until_health(old, role="leader", status="ok")
    await cluster.verify()


@pytest.mark.slow
async def test_the_nodes_outlast_a_crash_of_the_database(tmp_path):
    with Postgres() as server, Cluster(tmp_path, server.new_database()) as cluster:
        nodes = await cluster.form(candidates=2, gateways=1)
        async with AuditedFlow(urls(cluster.gateways), RATE) as flow:
            await asyncio.to_thread(server.stop, signal.SIGQUIT)
            stopped = monotonic()
            for node in nodes:
                await until_health(node, status="database_unreachable")
            assert not [sent for sent in flow.sent if sent.at > stopped and sent.height]
            await asyncio.to_thread(server.start)
            await flow.until_trading(monotonic())
            await cluster.until_healthy()
            await flow.audit(cluster.url)
        assert all(node.process.poll() is None for node in nodes)
        await cluster.verify()


async def test_the_client_moves_to_the_standby_and_runs_each_order_once(cluster):
    await cluster.form(candidates=2, gateways=0)
    leader = await cluster.leader()
    (standby,) = (node for node in cluster.candidates if node is not leader)
    async with Client(leader.url, standby.url) as client:
        await client.login("alice", key_of("alice"))
        names = [f"order{number}" for number in range(100)]
        replies = []
        for name in names:
            replies.append(client.submit_nowait([sell(5, 1, client_id=name)]))
            await asyncio.sleep(0.002)
            if name == "order50":
                leader.kill()
        results = [reply.results[0] for reply in await asyncio.gather(*replies)]
        assert all(result.ok for result in results)
        orders = (await client.get_account("alice")).orders
        assert [order.client_id for order in orders] == names
        assert client.url == standby.url
