"""A recorded book through `simulate`, `demo` and `backtest`, and both ports."""

import json
from pathlib import Path

import pytest

from fairfill.cli import main
from fairfill_client.binance import ccxt_exchange
from tests.backtest.running import results, script
from tests.recorded.files import START, binance, depth, snapshot, trade
from tests.recorded.test_playing import BITUSD, falling
from tests.support.node import NodeProcess, Wire, eventually, fairfill, key_of

MARKET = "BTC/USDT"
FOLLOW = "--preset=spot", f"--follow={MARKET}=book"
DEMO = "--no-browser", "--history=1m", "--seed=1"


@pytest.fixture(autouse=True)
def book(in_tmp_path):
    """Each second, 0.001 is sold at 99, which is under the least total."""
    messages = [snapshot(0, {99: 1, 98: 1}, {101: 1}), depth(0, 1)]
    for second in range(1, 5):
        messages.append(trade(second * 1000, "sell", "0.001", 99))
        messages.append(depth(second * 1000, second + 1, {99: 1 - second / 1000}))
    Path("book").write_text(binance(*messages) + '{"e":"dep')


async def trades_of(wire):
    items = (await wire.call("get_trades", market=MARKET))["items"]
    return [(float(each["amount"]), float(each["price"])) for each in items]


async def bids_of(wire):
    book = await wire.call("get_book", market=MARKET)
    return [tuple(map(float, level[:2])) for level in book["bids"]]


async def test_a_scenario_replays_and_plays_to_the_same_trades(tmp_path, capsys):
    assert main(["simulate", "flow.jsonl", *FOLLOW, "--speed=2", "--expect", "--json"]) == 0
    out, said = capsys.readouterr()
    assert main(["replay", "flow.jsonl", "--check"]) == 0

    with NodeProcess(tmp_path, "--play", tmp_path / "flow.jsonl", "--from-height=2") as node:
        async with Wire(node.url) as wire:
            assert await trades_of(wire) == [(0.001, 99)] * 4

    prices = dict.fromkeys(("first", "last", "low", "high"), 99)
    counts = {"rows": 10, "book_updates": 6, "trades": 4, "left_out": {"damaged": 1}}
    summary = json.loads(out)
    assert summary["followed"] == {MARKET: {"start": START, "end": START + 4000} | prices | counts}
    assert summary["seconds"] == 2
    assert "left out, damaged or cut lines: 1 (first on line 11" in said


ONCE = """
from fairfill_client.traders import Trader
class Once(Trader):
    pace = 1000
    def act(self, view):
        return self.buy(100, 1)
"""


@pytest.mark.parametrize(("market", "unit"), [(MARKET, "USDT"), ("A/B", "B")])
def test_a_trader_of_ones_own_trades_in_it_and_is_summed_up(capsys, market, unit):
    Path("once.py").write_text(ONCE)
    Path("mix.toml").write_text(f'[[traders]]\nkind = "once.py:Once"\nmarket = "{market}"')
    flags = "--preset=spot", "--mix=mix.toml", "--block-ms=100"
    assert main(["simulate", f"--follow={market}=book", "--json", *flags]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["unit"], float(summary["kinds"]["once"]["volume"])) == (unit, 0.4)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["simulate", *FOLLOW, "--rescale"], "leave out --rescale"),
        (["simulate", "--follow=RAIN/CORE=book"], "is a prediction"),
        (["simulate", "--traders=0"], "nobody trades"),
        (["load", "ws://127.0.0.1:1/ws", FOLLOW[1]], "book is a book"),
    ],
)
def test_what_does_not_go_with_a_book_is_refused(words, cause, capsys):
    assert main(words) == 1
    assert cause in capsys.readouterr().err


@pytest.mark.slow
async def test_a_demo_has_no_other_past_and_goes_on_after_a_kill(tmp_path):
    flags = *DEMO, "--manual-blocks", "--block-ms=1000", "--open-orders-max=1", *FOLLOW
    with NodeProcess(tmp_path, *flags, command="demo", cwd=tmp_path) as node:
        async with Wire(node.url) as wire:
            await wire.call("advance")
            reply = await wire.send("register", account="ada", key=key_of("ada"))
            await wire.call("advance")
            await reply
            bid = {"market": MARKET, "side": "buy", "price": "99", "amount": "1"}
            assert (await wire.block({"op": "place", "account": "ada"} | bid))[0]["ok"]
        node.kill()
        async with Wire(node.start().url) as wire:
            for _ in range(3):
                await wire.call("advance")
            assert await trades_of(wire) == [(0.001, 99)] * 4
            assert await bids_of(wire) == [(99, 1.996), (98, 1)]
        node.kill()
        node.command.remove(FOLLOW[1])
        async with Wire(node.start().url) as wire:
            assert await bids_of(wire) == [(99, 1)]


async def test_ccxt_sees_and_takes_the_book_of_a_demo_that_runs_on_a_timer(tmp_path):
    flags = *DEMO, "--ordering=shuffled", "--speed=100", *FOLLOW
    with NodeProcess(tmp_path, *flags, command="demo", cwd=tmp_path) as node:
        async with Wire(node.url) as wire:
            await wire.call("register", account="ada", key=key_of("ada"))

            async def has_ended():
                return len(await trades_of(wire)) == 4

            await eventually(has_ended, "the recording's end")
            url = f"http://127.0.0.1:{(await wire.call('info'))['binance_port']}"
        async with ccxt_exchange(url, key_of("ada"), pro=True) as exchange:
            trades = await exchange.fetch_trades(MARKET)
            order = await exchange.create_market_sell_order(MARKET, 1)
            book = await exchange.fetch_order_book(MARKET)
    assert [(t["side"], t["amount"], t["price"]) for t in trades] == [("sell", 0.001, 99)] * 4
    assert order["cost"] == pytest.approx(0.996 * 99 + 0.004 * 98)
    assert (book["bids"], book["asks"]) == ([[98, 0.996]], [[101, 1]])


def test_a_backtests_bot_finds_the_book_at_its_start_and_has_the_new_assets(tmp_path):
    bot = """
        async def main():
            async with Client(URL) as client:
                me = await client.login("bot", sys.argv[1])
                print(int(time.time() * 1000), (await client.get_book("A/B")).bids[0].price)
                await client.submit([me.ops.place("A/B", "sell", price=99, amount="0.5")])
                await asyncio.sleep(60)
        asyncio.run(main())
    """
    flags = "--preset=spot", "--traders=0", "--follow=A/B=book", "--seeds=2"
    found, said = results(*flags, script(tmp_path, bot), "{key}", "--s")
    # No price links A and B to the first market's USDT.
    sums = [(run["unit"], float(run["accounts"]["bot"]["volume"])) for run in found["runs"]]
    assert sums == [("B", 49.5)] * 2
    assert [(run["seconds"], run["accounts"]["bot"]["fills"]) for run in found["runs"]] == [
        (4, 1)
    ] * 2
    time, price = said[-1].split()
    assert (0 <= int(time) - START < 100, price) == (True, "99")


def test_the_example_has_margin_calls_against_recorded_bids_and_its_chain_verifies(tmp_path):
    Path("book").write_text(falling(30))
    flags = "--genesis", BITUSD, "--follow=BTC/USD=book", "--data=data", "--block-ms=500"
    results(*flags, script(tmp_path, "time.sleep(60)"))
    rows = fairfill("export", "data", "trades", "BTC/USD").stdout.splitlines()
    assert any(",sell,call,btc-usd-book," in row for row in rows)
    assert main(["verify", "--data", "data"]) == 0
