"""Each test passes on a good day, and fails with its fault: pytest --runxfail shows how."""

import asyncio

import pytest
from careless_bot import CarelessBot

MARKET = "BTC/USDT"
CAUGHT = pytest.mark.xfail(strict=True, raises=AssertionError, reason="the bot is careless")

pytestmark = [
    pytest.mark.fairfill(preset="spot"),
    pytest.mark.parametrize("is_faulty", [False, pytest.param(True, marks=CAUGHT)]),
]


def buy_at(node, *prices):
    async def run():
        bot = CarelessBot(MARKET)
        await bot.start(node.url, "bot", node.account("bot", USDT="10000"))
        async with bot.node:
            for price in prices:
                await bot.buy(price, "0.01")
            await bot.node.call("info")  # whatever was sent before its reply has now come
        return bot

    return asyncio.run(run())


def test_one_buy_is_one_order(fairfill_node, is_faulty):
    if is_faulty:
        fairfill_node.fault("lose_reply", method="submit")
    buy_at(fairfill_node, "95000")

    assert len(fairfill_node.client.get_account("bot").orders) == 1


def test_its_book_is_the_nodes(fairfill_node, is_faulty):
    if is_faulty:
        fairfill_node.fault("gap", channel="book")
    bot = buy_at(fairfill_node, "95000", "95001")

    assert bot.bids == dict(fairfill_node.client.call("get_book", market=MARKET)["bids"])
