"""Each example, run as its own process against a real node."""

import asyncio
import json
import random
import sqlite3
import sys
from contextlib import asynccontextmanager, closing
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import pytest

from fairfill_client import Client
from tests.client.exchange import genesis, log_in, trade
from tests.support.inner_pytest import run_pytest
from tests.support.node import NodeProcess, eventually, fairfill

EXAMPLES = Path(__file__).parents[2] / "examples"
MARKET = "GOLD/CORE"

pytestmark = pytest.mark.fairfill(genesis=genesis(), block_ms=10)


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


async def test_the_market_maker_follows_the_price_and_leaves_nothing_behind(fairfill_node):
    assert len((EXAMPLES / "market_maker.py").read_text().splitlines()) <= 40
    async with Client(fairfill_node.url) as client:
        (bob,) = await log_in(client, "bob")
        book = await client.book(MARKET)

        def quotes():
            return book.synced and [level.price for level in book.bids + book.asks]

        async with running("market_maker.py", fairfill_node.url, MARKET, "2000") as lines:
            await eventually(lambda: quotes() == [1999, 2001])
            await bob.place(MARKET, "buy", price="market", amount=1)
            await eventually(lambda: quotes() == [Decimal("1999.9995"), Decimal("2002.0005")])
            await eventually(lambda: len(lines) >= 3)
            assert lines[1] == "sell: paid 1.0000 GOLD for 2001.0000"
        await eventually(lambda: quotes() == [])


def recorded(file, table):
    with closing(sqlite3.connect(file)) as db:
        db.row_factory = sqlite3.Row
        order = f"height, {'asset' if table == 'margin' else 'market'}, rowid"
        return list(map(dict, db.execute(f"SELECT * FROM {table} ORDER BY {order}")))


def recorded_height(file):
    with closing(sqlite3.connect(file)) as db:
        return db.execute("SELECT min(height) FROM progress").fetchone()[0]


async def crash(client, heights):
    """The feed falls from 1 to 0.2, through calls that bids fill and then a black swan."""
    mint, ada, bob = await log_in(client, "mint", "ada", "bob")
    await mint.publish_feed("USD", 1)
    await bob.adjust_position("USD", debt=10_000, collateral=10**6)
    for number in range(20):
        borrower = await client.register(f"borrower{number}")
        await borrower.adjust_position("USD", debt=100, collateral=180 + 10 * number)
    for step in range(1, 81):
        feed, market = Fraction(100 - step, 100), f"NEW{step // 10}/CORE"
        ops = [mint.ops.publish_feed("USD", feed), bob.ops.cancel_all("CORE/USD")]
        if step < 50:
            ops.append(bob.ops.place("CORE/USD", "buy", price=feed, total=70))
        if step % 10 == 0:
            ops.append(mint.ops.create_asset(symbol := market.partition("/")[0], 0))
            ops += [mint.ops.create_market(symbol, "CORE"), mint.ops.grant("ada", symbol, 99)]
        ops.append(ada.ops.place(market, "sell", price="10/3", amount=3))
        ops.append(bob.ops.place(market, "buy", price=4, amount=2))
        heights.append((await client.submit(ops)).height)


@pytest.mark.slow
async def test_the_recorder_holds_what_export_gives_though_both_die_in_a_crash(tmp_path):
    rng, file, heights = random.Random(9), tmp_path / "record.db", []
    with NodeProcess(tmp_path, "--block-ms", 30, genesis=genesis() | {"operator": "mint"}) as node:
        async with Client(node.url) as client:
            falling = asyncio.create_task(crash(client, heights))
            for steps in (5, 15), (35, 45), (60, 70):
                async with running("recorder.py", node.url, file) as lines:
                    await eventually(lambda: lines)
                    for step in steps:
                        await eventually(lambda step=step: len(heights) >= step)
                        await asyncio.sleep(rng.uniform(0, 0.03))
                        await asyncio.to_thread(node.kill)
                        await asyncio.to_thread(node.start)
                    if step == 70:
                        await falling
                        await eventually(lambda: recorded_height(file) >= heights[-1])

    tables = {table: recorded(file, table) for table in ("orders", "trades", "margin")}
    for table, rows in tables.items():
        exported = fairfill("export", node.data, table, "--format", "jsonl").stdout
        assert rows == list(map(json.loads, exported.splitlines()))
    assert {"margin_fill", "position_seized"} <= {row["type"] for row in tables["margin"]}
    assert len({row["market"] for row in tables["trades"]}) == 1 + 8


async def test_the_margin_watcher_warns_of_a_call_and_says_what_it_cost(fairfill_node):
    async with (
        Client(fairfill_node.url) as client,
        running("margin_watcher.py", fairfill_node.url) as out,
    ):
        ada, bob, mint = await log_in(client, "ada", "bob", "mint")
        await eventually(lambda: out)
        await mint.publish_feed("USD", 1)
        await ada.adjust_position("USD", debt=100, collateral=200)
        await bob.adjust_position("USD", debt=100, collateral=1000)
        for price in "0.9", "0.89", "0.8":
            await mint.publish_feed("USD", price)
        await bob.place("CORE/USD", "buy", price="0.8", total=100)
        await mint.global_settle("USD", "0.5")
        await eventually(lambda: len(out) >= 7)

    assert out == [
        "watching USD; called now: []",
        "warning: ada is called if the feed falls 2.8%",
        "ada is called: owes 100.0000 at a ratio of 1.600000",
        "ada paid 137.5000 CORE to cover 100.0000, with a penalty of 12.5000",
        "ada is clear; the call cost 12.5000 CORE",
        "bob is seized: paid 200.0000 CORE for a debt of 100.0000",
        "USD is globally settled (issuer) with a fund of 200.0000",
    ]


def test_the_bots_own_test_passes_and_the_careless_bot_is_caught(tmp_path):
    for name in "test_my_bot.py", "test_careless_bot.py", "careless_bot.py":
        (tmp_path / name).write_text((EXAMPLES / name).read_text())

    assert "\n3 passed, 2 xfailed" in (output := run_pytest(tmp_path)), output


async def test_the_javascript_consumer_keeps_its_book_and_trades_across_a_kill(fairfill_node):
    async with Client(fairfill_node.url) as client:
        ada, bob = await log_in(client, "ada", "bob")
        async with running("consumer.mjs", fairfill_node.url, MARKET) as lines:
            await eventually(lambda: lines)
            await trade(client, MARKET, 10)
            await asyncio.to_thread(fairfill_node.restart)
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
