"""A follower serves the whole protocol, and says when it cannot."""

import asyncio
import json
from urllib.request import ProxyHandler, build_opener

import pytest

from tests.support.cluster import freeze, thaw, until_health
from tests.support.node import Refused, Wire, eventually, key_of
from tests.support.orders import buy, sell
from tests.support.postgres import shared_postgres


async def reason_of(call):
    with pytest.raises(Refused) as refused:
        await call
    return refused.value.reason


async def open_orders(wire, account="alice"):
    return [
        order["client_id"] for order in (await wire.call("get_account", account=account))["orders"]
    ]


def get(url):
    with build_opener(ProxyHandler({})).open(url, timeout=30) as response:
        return response.read()


async def test_every_role_gives_the_same_answers(cluster):
    (leader,) = await cluster.start(cluster.add("--manual-blocks", "--open-orders-max", 7))
    followers = await cluster.start(cluster.add(), cluster.add("--gateway", "--binance-port", 0))
    ops = [sell(5, 10), {"op": "place", "account": "bob"}, buy(5, 4), buy(5, 10**30), 7]
    questions = {
        "get_book": {"market": "GOLD/CORE"},
        "get_account": {"account": "alice"},
        "get_trades": {"market": "GOLD/CORE"},
        "get_candles": {"market": "GOLD/CORE"},
        "get_block": {"height": 1},
        "get_order_events": {},
    }
    async with Wire(followers[1].url, "alice", "bob") as wire:
        reply = await wire.send("submit", ops=ops, idempotency_key="first")
        assert (await wire.call("advance"))["height"] == 1
        first = await reply
        assert [result["ok"] for result in first["results"]] == [True, False, True, False, False]
        assert await reason_of(wire.call("advance", time=0)) == "invalid_time"
        late = wire.call("submit", ops=[sell(9, 1)], deadline=1)
        assert await reason_of(late) == "deadline_passed"
        port = (await wire.call("info"))["binance_port"]
    depth = get(f"http://127.0.0.1:{port}/api/v3/depth?symbol=GOLDCORE")
    assert [float(size) for _, size in json.loads(depth)["asks"]] == [6]
    assert b"<html" in get(followers[1].http)

    answers, roles = [], []
    for node in (leader, *followers):
        async with Wire(node.url, "alice", "bob") as wire:
            assert await wire.call("submit", ops=ops, idempotency_key="first") == first
            other = wire.call("submit", ops=ops[:1], idempotency_key="first")
            assert await reason_of(other) == "idempotency_conflict"
            await wire.call("subscribe", channel="orders", market="GOLD/CORE", since=0)
            (resumed,) = await eventually(lambda: wire.stream("orders"))
            assert [event["size"] for event in resumed["events"]] == ["10", "6"]
            info = await wire.call("info")
            roles.append(info.pop("role"))
            del info["binance_port"]
            answers.append([info, *[await wire.call(m, **p) for m, p in questions.items()]])
    assert roles == ["leader", "standby", "gateway"]
    assert answers[0] == answers[1] == answers[2]


async def test_a_follower_that_lags_never_shows_a_client_its_past(cluster, relay):
    leader, gateway = await cluster.start(cluster.add(), cluster.add("--gateway", url=relay.url))
    await cluster.until_healthy()
    async with (
        Wire(leader.url) as ahead,
        Wire(gateway.url, "alice") as writer,
        Wire(gateway.url, "bob") as moving,
        Wire(gateway.url, "bob") as resuming,
    ):
        relay.flowing.clear()
        written = await writer.send("submit", ops=[sell(5, 1, client_id="mine")])
        await eventually(lambda: open_orders(ahead))
        made = await ahead.call("register", account="dave")
        login = await moving.send("login", account="dave", key=made["key"])
        resumed = await resuming.send(
            "subscribe", channel="account", account="dave", since=made["height"]
        )
        await asyncio.sleep(0.05)
        assert not written.done()
        relay.flowing.set()
        await written
        assert await open_orders(writer) == ["mine"]
        assert await login == {"account": "dave"}
        assert (await resumed)["resumed"]
        wrong = moving.call("login", account="nobody", key=made["key"])
        assert await reason_of(wrong) == "unauthorized"


async def test_keys_and_marks_hold_across_a_failover_and_a_gateways_death(cluster):
    await cluster.form(candidates=2, gateways=1)
    (gateway,), leader = cluster.gateways, await cluster.leader()
    (standby,) = (node for node in cluster.candidates if node is not leader)

    async def place_marked(wire, client_id):
        await wire.call("login", account="alice", key=key_of("alice"), cancel_on_disconnect=True)
        await wire.call("submit", ops=[sell(9, 1, client_id=client_id)])
        assert await open_orders(wire) == ["plain", client_id]

    async with Wire(standby.url, "alice") as observer, Wire(gateway.url) as staying:

        async def only_the_plain_order_is_left():
            return await open_orders(observer) == ["plain"]

        plain = {"ops": [sell(8, 1, client_id="plain")], "idempotency_key": "once"}
        first = await observer.call("submit", **plain)
        key = (await staying.call("register", account="dave"))["key"]
        async with Wire(gateway.url) as leaving:
            await place_marked(leaving, "until-it-leaves")
        await eventually(only_the_plain_order_is_left)

        await place_marked(staying, "until-the-failover")
        leader.kill()
        assert await observer.call("submit", **plain) == first
        assert await only_the_plain_order_is_left()
        await observer.call("login", account="dave", key=key)

        await place_marked(staying, "until-the-gateway-dies")
        gateway.kill()
        await eventually(only_the_plain_order_is_left)


async def test_requests_are_held_for_a_leader_and_then_refused(cluster):
    leader, gateway = await cluster.form(candidates=1, gateways=1)
    async with Wire(gateway.url, "alice") as wire:
        freeze(leader)
        bare = await wire.send("submit", ops=[sell(5, 1, client_id="bare")])
        keyed = {"ops": [sell(5, 1, client_id="keyed")], "idempotency_key": "k"}
        in_doubt = await wire.send("submit", **keyed)
        assert await open_orders(wire) == []
        leader.kill()
        assert await reason_of(bare) == "outcome_unknown"
        await until_health(gateway, status="no_leader")
        never_sent = await wire.send("submit", ops=[sell(5, 1, client_id="held")])
        assert await reason_of(never_sent) == "unavailable"
        assert await reason_of(in_doubt) == "outcome_unknown"
        await cluster.start(leader)
        await until_health(gateway, status="ok")
        await wire.call("submit", **keyed)
        assert await open_orders(wire) == ["keyed"]


async def test_a_flood_through_a_gateway_keeps_its_order(cluster):
    small = ("--queued-ops-max", 50, "--block-ops-max", 40, "--block-ms", 2)
    _, gateway = await cluster.start(cluster.add(*small), cluster.add("--gateway", *small))
    async with Wire(gateway.url, "alice") as wire:
        replies = [await wire.send("submit", ops=[sell(5, 1)] * 3) for _ in range(600)]
        results = [result for reply in replies for result in (await reply)["results"]]
    ids = [result["order_id"] for result in results]
    assert ids == list(range(ids[0], ids[0] + 1800))


async def test_a_follower_outrun_by_pruning_starts_again_from_a_snapshot(cluster, relay):
    pruning = ("--retain-days", 1e-6, "--snapshot-blocks", 5)
    leader, gateway = await cluster.start(
        cluster.add(*pruning), cluster.add("--gateway", "--binance-port", 0, url=relay.url)
    )
    async with Wire(leader.url, "alice") as wire, Wire(gateway.url) as dropped:

        async def is_pruned_past(height):
            await wire.call("submit", ops=[sell(5, 1)])
            return (await wire.call("info"))["oldest_height"] > height

        await dropped.call("info")
        relay.flowing.clear()
        await until_health(gateway, status="behind")
        held = (await dropped.call("info"))["height"]
        await eventually(lambda: is_pruned_past(held + 10))
        relay.flowing.set()
        await dropped.reader
        assert dropped.socket.close_code == 1012
        await until_health(gateway, status="ok")
        async with Wire(gateway.url, "alice") as again:
            await again.call("submit", ops=[sell(6, 1)])
            assert await open_orders(again) == await open_orders(wire)
            old = again.call("subscribe", channel="trades", market="GOLD/CORE", since=held)
            assert await reason_of(old) == "too_old"
            get(f"http://127.0.0.1:{(await again.call('info'))['binance_port']}/api/v3/ping")
    assert "pruned" in await cluster.verify()


async def test_a_follower_stops_when_the_database_loses_blocks_that_it_has(cluster):
    leader, gateway = await cluster.form(candidates=1, gateways=1)
    async with Wire(gateway.url, "alice") as wire:
        height = (await wire.call("submit", ops=[sell(5, 1)]))["height"]
    shared_postgres().sql(cluster.url, f"LOCK blocks; DELETE FROM blocks WHERE height >= {height}")
    for node in (gateway, leader):
        assert await asyncio.to_thread(node.process.wait, 60) == 1
        assert "no longer holds the block at height" in node.output()


async def test_a_lone_leader_outlasts_its_lease_with_its_clients_and_their_orders(cluster):
    (leader,) = await cluster.start(cluster.add("--lease-ms", 300))
    locks = (
        "SELECT count(*) FROM pg_locks JOIN pg_database d ON d.oid = database "
        "WHERE locktype = 'advisory' AND datname = current_database()"
    )
    async with Wire(leader.url) as wire:
        await wire.call("login", account="alice", key=key_of("alice"), cancel_on_disconnect=True)
        await wire.call("submit", ops=[sell(5, 1, client_id="before")])
        freeze(leader)
        await eventually(lambda: shared_postgres().sql(cluster.url, locks) == "0")
        thaw(leader)
        await wire.call("submit", ops=[sell(5, 1, client_id="after")])
        assert await open_orders(wire) == ["before", "after"]
