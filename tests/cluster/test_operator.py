"""The operator's work through a gateway, and after a failover."""

import pytest

from tests.server.test_operator import NEW_KEY, operate, reason_of
from tests.support.node import NodeProcess, Wire, eventually, key_of
from tests.support.orders import sell


async def test_keys_codes_and_listings_reach_every_node(cluster):
    (leader,) = await cluster.start(cluster.add("--operator", "mint"))
    standby, gateway = await cluster.start(cluster.add(), cluster.add("--gateway"))
    async with Wire(gateway.url, "mint") as host, Wire(standby.url, "alice") as thief:
        await host.call("set_key", account="alice", key=NEW_KEY)
        assert await reason_of(thief.call("submit", ops=[sell(5, 1)])) == "unauthorized"
        await host.call("set_registration", mode="code", code="sesame")
        assert await reason_of(thief.call("register", account="ada")) == "wrong_code"
        await thief.call("register", account="ada", code="sesame", simulated=True)
        await operate(host, "create_market", base="GOLD", quote="SILVER")
        assert (await thief.call("get_book", market="GOLD/SILVER"))["bids"] == []
        assert await reason_of(host.call("shake", kind="dip")) == "not_supported"
    leader.kill()
    await cluster.leader([standby])
    async with Wire(gateway.url, "mint") as wire:
        old = wire.call("login", account="alice", key=key_of("alice"))
        assert await reason_of(old) == "unauthorized"
        await wire.call("login", account="alice", key=NEW_KEY)
        await operate(wire, "start_round")
        assert (await wire.call("get_accounts"))["items"][-1] == {
            "account": "ada",
            "simulated": True,
        }
    await cluster.verify()


@pytest.mark.slow
async def test_a_shake_through_a_gateway_outlasts_a_failover(cluster, tmp_path):
    flags = "--database", cluster.url, "--preset=classroom", "--history=0", "--no-browser"
    leader, standby = (NodeProcess(tmp_path / name, *flags, command="demo") for name in "ab")
    with leader, standby:
        (gateway,) = await cluster.start(cluster.add("--gateway"))
        async with Wire(gateway.url) as wire:

            async def has_risen():
                return float((await wire.call("get_ticker", market="ACME/EUR"))["bid"] or 0) > 58

            assert await reason_of(wire.call("shake", market="ACME/EUR", change=0)) == "no_effect"
            shaken = await wire.call("shake", market="acme/eur", change=0.2, seconds=3)
            leader.kill()
            assert shaken["market"] == "ACME/EUR"
            await eventually(has_risen)
