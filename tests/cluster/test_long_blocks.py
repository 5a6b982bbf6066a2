"""A block that outlasts `--lease-ms` deposes nobody. The simulation has more such blocks."""

import pytest

from tests.support.cluster import freeze, health, until_health
from tests.support.node import Wire
from tests.support.orders import sell

ORDERS = 60_000


@pytest.mark.slow
async def test_a_leader_outlasts_a_long_block_and_is_still_replaced_when_frozen(cluster):
    (leader,) = await cluster.start(cluster.add("--lease-ms", 200))
    (standby,) = await cluster.start(cluster.add())
    async with Wire(standby.url, "alice") as wire:
        for _ in range(ORDERS // 1000):
            ops = [sell(price, 1) for price in range(1, 1001)]
            await wire.call("submit", ops=ops)
        reply = await wire.call("submit", ops=[{"op": "cancel_all", "account": "alice"}])
        assert reply["results"][0]["ok"]
    assert (await health(leader))["role"] == "leader"
    assert "stepping down" not in leader.output()
    assert standby.output().count("forwarding to the leader") == 1
    freeze(leader)
    await until_health(standby, role="leader", status="ok")
