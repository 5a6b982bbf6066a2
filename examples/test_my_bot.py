"""A bot's own test, against a real node whose clock the test holds: pytest test_my_bot.py

With --manual-blocks nothing happens until `advance`, so the test never sleeps and never flakes.
"""

import asyncio
import json
import subprocess
import sys
from decimal import Decimal

import pytest

from fairfill_client import Client

MARKET, START = "GOLD/CASH", 1_700_000_000_000
GENESIS = {
    "time": START,
    "assets": [{"symbol": "GOLD", "precision": 2}, {"symbol": "CASH", "precision": 2}],
    "markets": [{"base": "GOLD", "quote": "CASH", "price_decimals": 2}],
    "accounts": [
        {"name": "bot", "key": "the-key-of-the-bot", "balances": {"CASH": "1000"}},
        {"name": "seller", "key": "the-key-of-the-seller", "balances": {"GOLD": "10"}},
    ],
}


def bid_under_the_ask(bot, book, now):
    """The strategy under test: bid one below the best ask, for a minute."""
    price = book.best_ask.price - 1
    return [bot.ops.place(MARKET, "buy", price=price, amount=2, expires=now + 60_000)]


@pytest.fixture
def url(tmp_path):
    (tmp_path / "genesis.json").write_text(json.dumps(GENESIS))
    flags = ["--manual-blocks", "--port", "0", "--genesis", "genesis.json"]
    command = [sys.executable, "-m", "fairfill", "serve", *flags]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as node:
        try:
            yield next(line for line in node.stdout if line.startswith("listening")).split()[-1]
        finally:
            node.terminate()


async def in_one_block(client, ops):
    reply = client.submit_nowait(ops)  # queued now, and answered when a block takes it
    await client.advance()
    return (await reply).results


def test_the_bid_fills_at_its_own_price_and_the_rest_expires(url):
    async def story():
        async with Client(url) as client:
            bot = await client.login("bot", "the-key-of-the-bot")
            seller = await client.login("seller", "the-key-of-the-seller")
            book = await client.book(MARKET)

            await in_one_block(client, [seller.ops.place(MARKET, "sell", price=101, amount=5)])
            await book.wait_synced(client.height)
            (bid,) = await in_one_block(client, bid_under_the_ask(bot, book, START))
            await in_one_block(client, [seller.ops.place(MARKET, "sell", price=90, amount="0.5")])
            await client.advance(time=START + 60_000)

            order = await client.get_order("bot", bid.order_id)
            assert (order.filled, order.reason) == (Decimal("0.5"), "expired")
            assert (await client.get_account("bot")).free("CASH") == 950

    asyncio.run(story())
