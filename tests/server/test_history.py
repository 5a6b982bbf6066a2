"""Paged history, over blocks whose events are partly written and partly still in memory."""

from tests.support.orders import borrow, buy, cancel, feed, sell


async def walk(wire, method, direction, cursor=None, **params):
    """Every item, oldest first, fetched seven at a time."""
    items = []
    while True:
        page = await wire.call(method, limit=7, **params, **{direction: cursor})
        items = items + page["items"] if direction == "after" else page["items"] + items
        if (cursor := page["next"]) is None:
            return items


async def test_paging_either_way_gives_everything_once_in_order(everyone):
    start = (await everyone.call("info"))["time"] // 1000 * 1000
    await everyone.block(sell(99, 1, client_id="old"), sell(98, 1, client_id="still-open"))
    for second in range(1, 321):
        ops = [sell(5, 2, client_id="reused"), buy(5, 1), buy(5, 1)]
        await everyone.block(*ops, time=start + 2000 + second * 1000)
    await everyone.block(cancel("old"))

    market, alice = {"market": "gold/core"}, {"account": "alice"}
    fills = [f"{height}-{index}" for height in range(2, 322) for index in (0, 1)]
    times = [start + 2000 + second * 1000 for second in range(1, 321)]
    for method, params, field, wanted in [
        ("get_trades", market, "id", list(range(1, 641))),
        ("get_candles", market | {"interval": "1s"}, "time", times),
        ("get_orders", alice, "order_id", [1, 2, *range(3, 963, 3)]),
        ("get_fills", alice | market, "id", fills),
        ("get_fills", alice | {"market": "SILVER/CORE"}, "id", []),
    ]:
        forwards = await walk(everyone, method, "after", 0, **params)
        assert [item[field] for item in forwards] == wanted, method
        assert await walk(everyone, method, "before", **params) == forwards

    async def order(**by):
        found = await everyone.call("get_order", **alice, **by)
        return found["order_id"], found["status"], found["filled"]

    assert await order(client_id="old") == (1, "cancelled", "0")
    assert await order(order_id=2) == (2, "open", "0")
    assert await order(order_id=3) == (3, "filled", "2")
    assert await order(client_id="reused") == (960, "filled", "2")


async def test_positions_come_weakest_first(everyone):
    loans = [borrow("alice", 1000, 40), borrow("bob", 1000, 20), borrow("carol", 1000, 30)]
    await everyone.block(feed(100), *loans, feed(80))
    first = await everyone.call("get_positions", asset="usd", limit=2)
    rest = await everyone.call("get_positions", asset="USD", after=first["next"])
    back = await everyone.call("get_positions", asset="USD", before=rest["items"][0]["id"])

    fields = "account", "ratio", "called", "call_price"
    assert [tuple(item[name] for name in fields) for item in first["items"] + rest["items"]] == [
        ("bob", "1.600000", True, "87.5"),
        ("carol", "2.400000", False, "175/3"),
        ("alice", "3.200000", False, "43.75"),
    ]
    assert (rest["next"], back["items"], back["next"]) == (None, first["items"], None)


async def test_a_quote_foretells_the_block_and_changes_nothing(everyone):
    await everyone.block(sell(5, 1), sell(6, 1))
    quote = await everyone.call("quote", op=buy(6, 3))
    assert len((await everyone.call("get_book", market="GOLD/CORE"))["asks"]) == 2
    assert await everyone.block(buy(6, 3)) == [quote["result"]]
    assert (await everyone.call("get_block", height=2))["fills"] == quote["fills"]
    assert [fill["price"] for fill in quote["own_fills"]] == ["5", "6"]
