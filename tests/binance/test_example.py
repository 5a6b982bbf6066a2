import asyncio
import sys
from pathlib import Path

from tests.binance.venue import GOLD, place
from tests.support.node import eventually, key_of

BOT = Path(__file__).parents[2] / "examples" / "ccxt_bot.py"


async def test_the_bot_follows_the_best_bid_until_it_has_bought_its_amount(dialect, wire):
    async def bidding(price):
        orders = (await wire.call("get_account", account="alice"))["orders"]
        return [order["price"] for order in orders] == [price]

    await wire.call("submit", ops=[place("bob", "buy", 1, 10)])
    arguments = (BOT, dialect.binance, key_of("alice"), GOLD, "5")
    bot = await asyncio.create_subprocess_exec(sys.executable, *arguments, stdout=-1)
    try:
        await eventually(lambda: bidding("10"))
        await wire.call("submit", ops=[place("carol", "sell", 3, 10), place("bob", "buy", 1, 11)])
        await eventually(lambda: bidding("11"))
        await wire.call("submit", ops=[place("carol", "sell", 4, 11)])
        output, _ = await asyncio.wait_for(bot.communicate(), 60)
    finally:
        if bot.returncode is None:
            bot.kill()

    assert bot.returncode == 0
    assert output.decode().splitlines() == [
        "bidding 10.0 for 5.0",
        "bought 2.0 for 20.0",
        "bidding 11.0 for 3.0",
        "bought 3.0 for 33.0",
    ]
