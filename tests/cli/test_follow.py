"""`--follow` on `simulate`, `demo` and `load`."""

import asyncio
import json
import math
from random import Random

import pandas as pd
import pytest

from fairfill.cli import main
from tests.support.node import NodeProcess, Wire, eventually, fairfill

START = 1_704_931_200_000
MARGIN = {"channel": "margin", "asset": "USD"}


def write_candles(path, closes, wick=0.004):
    opens = [closes[0], *closes[:-1]]
    frame = pd.DataFrame({"open": opens, "close": closes})
    frame["high"], frame["low"] = frame.max(axis=1) * (1 + wick), frame.min(axis=1) * (1 - wick)
    frame.index = pd.Index([START + 60_000 * n for n in range(len(closes))], name="time")
    frame.to_csv(path)
    return frame


def walk(start, count, seed):
    random = Random(seed)
    steps = pd.Series([random.gauss(0, 0.004) for _ in range(count)])
    return [start * math.exp(total) for total in steps.cumsum()]


@pytest.fixture
def simulate(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def simulate(*flags, code=0):
        assert main(["simulate", "flow.jsonl", "--json", *map(str, flags)]) == code
        out, simulate.said = capsys.readouterr()
        return json.loads(out) if out else None

    return simulate


def candles_of(market):
    assert main(["export", "flow.jsonl", "candles", market, "-o", "candles.csv"]) == 0
    return pd.read_csv("candles.csv", index_col="time")


def test_the_nodes_candles_follow_two_files_at_their_own_prices_and_times(simulate):
    files = {
        "ETH/BTC": write_candles("eth.csv", walk(0.02, 6, 1)),
        "BTC/USDT": write_candles("btc.csv", walk(7000, 6, 2)),
    }

    summary = simulate("--preset=spot", "--follow=eth/btc=eth.csv", "--follow=BTC/USDT=btc.csv")

    for market, recorded in files.items():
        miss = (candles_of(market)[recorded.columns].iloc[:6] / recorded - 1).abs()
        assert (miss[["high", "low", "close"]] < 0.002).all(axis=None), miss
    closes = files["BTC/USDT"].close
    expected = {"rows": 6, "start": START, "end": START + 300_000, "first": closes.iloc[0]}
    expected |= {"last": closes.iloc[-1], "low": closes.min(), "high": closes.max()}
    assert (summary["seconds"], summary["followed"]["BTC/USDT"]) == (360, expected)
    assert "BTC/USDT follows btc.csv: 6 candles of 1m from 2024-01-11 00:00" in simulate.said


def test_a_rescaled_crash_moves_the_feed_calls_positions_and_then_wanders_on(simulate, tmp_path):
    write_candles("crash.csv", [30.0] * 20 + [30 - n / 4 for n in range(40)])

    summary = simulate("--follow=CORE/USD=crash.csv", "--rescale", "--speed=60", "--seconds=120")

    blocks = map(json.loads, (tmp_path / "flow.jsonl").read_text().splitlines()[1:])
    feeds = [float(op["price"]) for b in blocks for op in b["ops"] if op["op"] == "publish_feed"]
    assert feeds[0] == pytest.approx(2.5, rel=0.005)
    assert feeds[-9:] == pytest.approx([2.5 * 20.25 / 30] * 9, rel=0.03)
    assert (len(set(feeds[-9:])) > 3, summary["margin_calls"] > 10) == (True, True)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--follow=CORE/USD=gone.csv"], "cannot read gone.csv: No such file"),
        (["--follow=NO/SUCH=a.csv"], "--follow names NO/SUCH, but there is CORE/USD"),
        (["--follow=RAIN/CORE=a.csv"], "is a prediction"),
        (["--follow=CORE/USD=a.csv"] * 2, "a market twice"),
        ([f"--follow={m}=a.csv" for m in ("GOLD/CORE", "SILVER/CORE", "GOLD/SILVER")], "decide"),
        (["--speed=60"], "are for --follow"),
    ],
)
def test_what_cannot_be_followed_is_named(simulate, flags, cause):
    write_candles("a.csv", [5.0, 6.0])

    simulate(*flags, code=1)

    assert cause in simulate.said


async def until_feed(url, condition):
    async with Wire(url) as wire:

        async def is_met():
            await asyncio.sleep(0.1)
            return condition(float((await wire.call("subscribe", **MARGIN))["feed"] or 0))

        await eventually(is_met, "the feed")
        return await wire.call("get_candles", market="CORE/USD", interval="1m")


async def test_a_new_demo_has_a_past_at_the_files_prices_and_its_chain_verifies(tmp_path):
    write_candles(tmp_path / "a.csv", [300.0] * 2 + [270.0] * 200, wick=0)
    flags = "--no-browser", "--history=10m", "--follow=CORE/USD=a.csv", "--speed=120"

    with NodeProcess(tmp_path, *flags, command="demo") as node:
        minutes = await until_feed(node.url, lambda feed: feed == 270)
        assert node.stop() == 0

    # The highs, since any one trade may be a margin call's, a tenth below the feed.
    assert max(float(m["high"]) for m in minutes["items"][:5]) == pytest.approx(300, rel=0.05)
    assert fairfill("verify", "--data", node.data).returncode == 0


async def test_a_load_publishes_the_recording_as_its_feed(tmp_path):
    write_candles(tmp_path / "a.csv", [300.0] * 2 + [270.0] * 200, wick=0)
    flags = "--follow=CORE/USD=a.csv", "--speed=600", "--seconds=1.5", "--rate=100", "--traders=8"

    with NodeProcess(tmp_path) as node:
        without_keys = fairfill("load", node.url, *flags, cwd=tmp_path)
        done = fairfill("load", node.url, *flags, "--keys=data/keys.json", cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        await until_feed(node.url, lambda feed: feed == 270)

    assert "--keys" in without_keys.stderr
