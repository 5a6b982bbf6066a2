"""`get_standings` on a node."""

from fairfill.testing import Node
from tests.support.node import Wire, small_genesis, with_keys
from tests.support.orders import buy, sell


async def test_the_pages_of_long_standings_come_from_one_ranking():
    genesis = small_genesis()
    genesis["accounts"] += [{"name": f"user-{number}"} for number in range(1_000)]
    with Node(genesis=with_keys(genesis), manual=True) as node:
        async with Wire(node.url, "alice", "bob", "carol") as wire:
            first = await wire.call("get_standings", limit=1_000)
            await wire.block(sell(9, 1), buy(9, 1), sell(1, 1, "carol"), buy(1, 1, "carol"))
            second = await wire.call("get_standings", limit=1_000, after=first["next"])
            names = {row["account"] for row in first["items"] + second["items"]}
            assert (second["height"], len(names)) == (first["height"], 1_005)
            assert (await wire.call("get_standings"))["height"] == first["height"] + 1
