"""Each example, run as its own process against a real node."""

import asyncio
import random
import sqlite3
import sys
from contextlib import asynccontextmanager, closing
from decimal import Decimal
from pathlib import Path

import pytest

from fairfill_client import Client
from tests.client.exchange import genesis, log_in, trade
from tests.support.inner_pytest import run_pytest
from tests.support.node import eventually

EXAMPLES = Path(__file__).parents[2] / "examples"
MARKET = "GOLD/CORE"

pytestmark = pytest.mark.fairfill(genesis=genesis(), block_ms=10)


@pytest.fixture
def node(fairfill_node):
    return fairfill_node


@asynccontextmanager
async def running(name, *arguments):
    """Yields the lines that the example has printed so far, and kills it at the end."""
    runner = (
        [sys.executable, "-u"] if name.endswith(".py") else ["node", "--experimental-websocket"]
    )
    process = await asyncio.create_subprocess_exec(
        *runner, EXAMPLES / name, *arguments, stdout=asyncio.subprocess.PIPE
    )
    lines = []

    async def read():
        async for line in process.stdout:
            lines.append(line.decode().strip())

    reader = asyncio.create_task(read())
    try:
        yield lines
    finally:
        assert process.returncode is None, f"{name} ended by itself"
        process.kill()
        await process.wait()
        await reader


async def test_the_market_maker_follows_the_price_and_leaves_nothing_behind(node):
    assert len((EXAMPLES / "market_maker.py").read_text().splitlines()) <= 40
    async with Client(node.url) as client:
        (bob,) = await log_in(client, "bob")
        book = await client.book(MARKET)

        def quotes():
            return book.synced and [level.price for level in book.bids + book.asks]

        async with running("market_maker.py", node.url, MARKET, "2000") as lines:
            await eventually(lambda: quotes() == [1999, 2001])
            await bob.place(MARKET, "buy", price="market", amount=1)
            await eventually(lambda: quotes() == [Decimal("1999.9995"), Decimal("2002.0005")])
            await eventually(lambda: len(lines) >= 3)
            assert lines[1] == "sell: paid 1.0000 GOLD for 2001.0000"
        await eventually(lambda: quotes() == [])


@pytest.mark.slow
async def test_the_recorder_holds_exactly_the_nodes_trades_through_ten_kills(node, tmp_path):
    rng, file, acknowledged = random.Random(9), tmp_path / "trades.db", []
    async with Client(node.url) as client:
        await log_in(client, "ada", "bob")
        trading = True

        async def keep_trading():
            while trading:
                acknowledged.append(await trade(client, MARKET, rng.randint(90, 110)))

        traders = asyncio.gather(*(keep_trading() for _ in range(8)))
        # The recorder is itself killed once, and trading goes on while it is away.
        for last_run in (False, True):
            async with running("recorder.py", node.url, MARKET, file) as lines:
                await eventually(lambda: lines)
                for _ in range(5):
                    target = len(acknowledged) + rng.randint(10, 60)
                    await eventually(lambda target=target: len(acknowledged) >= target)
                    await asyncio.sleep(rng.uniform(0, 0.01))
                    await asyncio.to_thread(node.restart)
                if last_run:
                    trading = False
                    await traders
                    await eventually(lambda: lines[-1].endswith(f"trade {len(acknowledged)}"))

        held, cursor = [], 0
        while cursor is not None:
            page = await client.get_trades(MARKET, after=cursor, limit=1000)
            held, cursor = held + page.items, page.next

    with closing(sqlite3.connect(file)) as db:
        rows = db.execute("SELECT id, height, time, price, amount, total FROM trades ORDER BY id")
        recorded = [(*row[:3], *map(Decimal, row[3:])) for row in rows]
    assert recorded == [(t.id, t.height, t.time, t.price, t.amount, t.total) for t in held]
    assert [t.height for t in held] == sorted(done.height for done in acknowledged)
    assert client.reconnects >= 10


async def test_the_margin_watcher_reports_a_call_from_start_to_end(node):
    async with (
        Client(node.url) as client,
        running("margin_watcher.py", node.url) as out,
    ):
        ada, bob, mint = await log_in(client, "ada", "bob", "mint")
        await eventually(lambda: out)
        await mint.publish_feed("USD", 1)
        await ada.adjust_position("USD", debt=100, collateral=200)
        await bob.adjust_position("USD", debt=100, collateral=1000)
        await mint.publish_feed("USD", "0.8")
        await bob.place("CORE/USD", "buy", price="0.8", total=100)
        await eventually(lambda: len(out) == 4)

    assert out[:2] == [
        "watching USD; called now: []",
        "ada is called: owes 100.0000 at a ratio of 1.600000",
    ]
    assert out[2:] == [
        "ada paid 137.5000 of collateral to cover 100.0000",
        "ada is clear; called now: []",
    ]


def test_the_bots_own_test_passes_and_the_careless_bot_is_caught(tmp_path):
    for name in "test_my_bot.py", "test_careless_bot.py", "careless_bot.py":
        (tmp_path / name).write_text((EXAMPLES / name).read_text())

    assert "\n3 passed, 2 xfailed" in (output := run_pytest(tmp_path)), output


async def test_the_javascript_consumer_keeps_its_book_and_trades_across_a_kill(node):
    async with Client(node.url) as client:
        ada, bob = await log_in(client, "ada", "bob")
        async with running("consumer.mjs", node.url, MARKET) as lines:
            await eventually(lambda: lines)
            await trade(client, MARKET, 10)
            await asyncio.to_thread(node.restart)
            await trade(client, MARKET, 11)
            await eventually(lambda: any(line.startswith("trade 2") for line in lines))
            await eventually(lambda: sum(line.startswith("book") for line in lines) >= 2)
            seen = len(lines)
            await ada.place(MARKET, "sell", price="100/3", amount=3)
            await bob.place(MARKET, "buy", price=9, amount=1)
            best = await bob.place(MARKET, "buy", price=10, amount=1)
            await bob.cancel(best.order_id)
            await eventually(lambda: len(lines) >= seen + 4)

    assert [line for line in lines if line.startswith("trade")] == [
        "trade 1: buy 1.0000 at 10.00000000",
        "trade 2: buy 1.0000 at 11.00000000",
    ]
    bids = ["none", "9.00000000", "10.00000000", "9.00000000"]
    assert [line.split(": ")[1] for line in lines[seen:]] == [
        f"bid {bid} ask 33.33333334" for bid in bids
    ]
