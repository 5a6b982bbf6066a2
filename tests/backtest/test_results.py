"""What a backtest measures, and that it measures the same twice."""

import csv
import json
import re
from decimal import Decimal
from html import unescape

import pytest

from fairfill.backtest.wording import money
from tests.backtest.running import EXAMPLES, NO_CROWD, results, script
from tests.support.node import fairfill

BOTS = {
    "market_maker.py": ["{url}", "BTC/USDT", "95000"],
    "ccxt_reversion.py": ["{binance_url}", "{key}", "BTC/USDT"],
}


def exported(data, *table):
    done = fairfill("export", data, *table)
    assert done.returncode == 0, done.stderr
    return list(csv.DictReader(done.stdout.splitlines()))


@pytest.mark.parametrize(
    "bot", ["market_maker.py", pytest.param("ccxt_reversion.py", marks=pytest.mark.slow)]
)
def test_an_example_repeats_and_its_sums_are_those_of_its_exported_fills(tmp_path, bot):
    flags = "--preset", "spot", "--seconds", 60, "--seed", 3, "--scenario", "volatile"
    command, data, page = [EXAMPLES / bot, *BOTS[bot]], tmp_path / "data", tmp_path / "bot.html"
    run, output = results(*flags, "--data", data, "--report", page, *command, PYTHONHASHSEED="1")
    again, output_again = results(*flags, *command, PYTHONHASHSEED="2")

    assert {**run, "cpu_seconds": 0} == {**again, "cpu_seconds": 0} and output == output_again
    verified = fairfill("verify", "--data", data).stdout
    assert f"0 to {run['blocks']}," in verified and run["hash"] in verified
    assert (run["seconds"], run["unit"]) == (60, "USDT")
    ((name, score),) = run["accounts"].items()
    fills, volume, fees = exported(data, "fills", name), 0, 0
    for fill in fills:
        total = Decimal(fill["paid" if fill["side"] == "buy" else "received"])
        volume += total
        fees += total * Decimal(fill["fee"]) / Decimal(fill["received"])
    assert score["fills"] == score["maker_fills"] == len(fills) > 0
    assert Decimal(score["volume"]) == volume and Decimal(score["fees"]) == round(fees, 8)
    assert [score["profit"]] == [row["profit"] for row in exported(data, "standings", name)]
    assert Decimal(score["max_drawdown"]) >= -Decimal(score["profit"])
    tiles = [unescape(tile) for tile in re.findall("<b>(.*?)</b>", page.read_text())]
    assert tiles[0] == money(Decimal(score["profit"]), "+")
    assert tiles[2:5] == [money(fees), money(volume), str(len(fills))]
    assert not re.search(r"<script|https?:|src=", page.read_text())


def test_each_figure_of_a_staged_market(tmp_path):
    bot = script(
        tmp_path,
        """
        from fairfill_client import RequestError
        from fairfill_client.binance import ccxt_exchange

        async def main():
            async with Client(URL) as client:
                house, taker = [await client.register(name) for name in ("house", "taker")]
                await client.register("idle")
                await house.place("ETH/USDT", "buy", price=3_000, amount="0.1")

                async def stage(middle):
                    await client.submit([
                        house.ops.cancel_all(),
                        house.ops.place(MARKET, "buy", price=middle - 100, amount="0.2"),
                        house.ops.place(MARKET, "sell", price=middle + 100, amount="0.2"),
                    ])

                await stage(100_000)
                await taker.place(MARKET, "buy", price="market", amount="0.1")
                await stage(101_000)
                await asyncio.sleep(2)
                await stage(98_000)
                await asyncio.sleep(5)
                await client.submit([taker.ops.place(MARKET, "sell", price=99_000, amount=9)])
                async with ccxt_exchange(sys.argv[1], taker.key, pro=True) as exchange:
                    order = exchange.create_order(MARKET, "limit", "buy", 0.00001, 90_000)
                    await asyncio.gather(order, return_exceptions=True)

        asyncio.run(main())
        """,
    )
    run, _ = results(*NO_CROWD, "--report", tmp_path / "bot.html", bot, "{binance_url}")

    house, taker, idle = run["accounts"].values()
    assert list(run["accounts"]) == ["house", "taker", "idle"] and 7 < run["seconds"] < 10
    assert taker["markouts_bp"] == {"1": 100, "5": -200, "30": None}
    assert house["markouts_bp"] == {"1": -100, "5": 200, "30": None}
    assert (taker["edge_bp"], house["edge_bp"]) == (-10, 10)
    assert [taker[name] for name in ("fills", "maker_fills", "orders", "refused")] == [1, 0, 1, 2]
    assert [house[name] for name in ("fills", "maker_fills", "orders", "refused")] == [1, 1, 7, 0]
    assert taker["refusals"] == {"insufficient_balance": 1, "Filter failure: NOTIONAL": 1}
    assert [Decimal(taker[name]) for name in ("volume", "fees")] == [10_010, Decimal("10.01")]
    assert Decimal(taker["max_drawdown"]) >= -Decimal(taker["profit"]) > 0
    assert Decimal(idle["profit"]) == Decimal(idle["max_drawdown"]) == idle["orders"] == 0
    assert "Fills in ETH/USDT" in (tmp_path / "bot.html").read_text()


def test_books_and_feeds_are_there_and_a_followed_file_starts_with_the_script(tmp_path):
    rows = [f"{1_600_000_000 + n},{2.5 if n < 8 else 2.6}" for n in range(16)]
    (tmp_path / "prices.csv").write_text("\n".join(["time,price", *rows]))
    bot = script(
        tmp_path,
        """
        async def main():
            async with Client(URL) as client:
                print(int(time.time()), (await client.margin("USD")).snapshot.feed)
                while True:
                    book = await client.call("get_book", market="CORE/USD")
                    print((float(book["bids"][0][0]) + float(book["asks"][0][0])) / 2)
                    await asyncio.sleep(6.5)

        asyncio.run(main())
        """,
    )
    run, (_, first, *middles) = results("--follow", f"CORE/USD={tmp_path}/prices.csv", bot)

    start, feed = first.split()
    assert start == "1600000000" and feed != "None" and 15 <= run["seconds"] <= 16
    assert list(map(float, middles)) == pytest.approx([2.5, 2.5, 2.6], rel=0.01)


@pytest.mark.slow
def test_seeds_are_the_runs_that_each_seed_gives_alone(tmp_path):
    command = EXAMPLES / "market_maker.py", "{url}"
    flags = "--seconds", 3, "--traders", 20, "--ordering", "shuffled"
    kept = "--data", tmp_path, "--report", tmp_path / "all.html"
    spread, _ = results(*flags, "--seed", 5, "--seeds", 2, *kept, *command)
    alone, _ = results(*flags, "--seed", 6, *command)

    assert [run["seed"] for run in spread["runs"]] == [5, 6]
    assert spread["runs"][0]["hash"] != spread["runs"][1]["hash"] == alone["hash"]
    assert "of 2 seeds made a profit" in (tmp_path / "all.html").read_text()
    refused = fairfill("backtest", "--data", tmp_path / "seed-6", *command)
    assert refused.returncode == 1 and "holds a chain already" in refused.stderr


def test_seeds_of_a_simulation():
    def summary(*flags):
        return json.loads(fairfill("simulate", "--seconds", 20, "--json", *flags).stdout)

    (first, second), alone = summary("--seeds", 2)["runs"], summary("--seed", 2)
    assert first["seed"] == 1 and first["ops"] != second["ops"]
    assert {**second, "cpu_seconds": 0} == {**alone, "cpu_seconds": 0}
