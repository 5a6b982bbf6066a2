"""`cancel_on_disconnect` with more orders than a block holds."""

import pytest

from tests.support.node import Wire, eventually, key_of
from tests.support.orders import buy, sell


async def rest_marked_orders(wire, count):
    await wire.call("login", account="alice", key=key_of("alice"), cancel_on_disconnect=True)
    for _ in range(count // 10):
        await wire.call("submit", ops=[sell(2, 1)] * 10)


async def blocks_after(wire, height):
    newest = (await wire.call("info"))["height"]
    return [await wire.call("get_block", height=h) for h in range(height + 1, newest + 1)]


@pytest.mark.parametrize("ending", ["disconnect", "kill"])
async def test_the_cancels_keep_to_the_limit_and_nothing_trades_meanwhile(start_node, ending):
    node = start_node("--block-ops-max", 10, "--block-ms", 5)
    async with Wire(node.url) as maker:
        await rest_marked_orders(maker, 200)
        start = (await maker.call("info"))["height"]
        if ending == "kill":
            node.kill()
            node.start()

    async with Wire(node.url, "bob") as taker:

        async def has_begun():
            return len((await taker.call("get_account", account="alice"))["orders"]) < 200

        await eventually(has_begun)
        (result,) = (await taker.call("submit", ops=[buy(2, 200, tif="ioc")]))["results"]
        blocks = await blocks_after(taker, start)

    assert (result["filled"], result["reason"]) == ("0", "ioc")
    cancelling = [block for block in blocks if block["ops"] and block["ops"][0]["op"] == "cancel"]
    assert [len(block["ops"]) for block in cancelling] == [10] * 20
    # No feed can lapse, and so no margin call can take an order, until the last are gone.
    assert len({block["time"] for block in cancelling[:-1]}) == 1
