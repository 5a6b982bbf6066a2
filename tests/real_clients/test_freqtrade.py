"""freqtrade, with the config and the strategy in examples/freqtrade."""

import json
import os
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import ccxt.pro
import pandas

from tests.real_clients.market import HTTP, KEY, SOCKETS, open_orders, trade
from tests.support.node import eventually

EXAMPLE = Path(__file__).parents[2] / "examples" / "freqtrade"


def urls_in(table):
    return [table] if isinstance(table, str) else [u for v in table.values() for u in urls_in(v)]


def start(directory, *arguments):
    config = json.loads((EXAMPLE / "config.json").read_text())["exchange"]["ccxt_config"]
    assert all(u.startswith((HTTP, SOCKETS)) for u in urls_in(ccxt.pro.binance(config).urls["api"]))
    command = [sys.executable, "-m", "freqtrade", *arguments, "--config", EXAMPLE / "config.json"]
    keys = {"FREQTRADE__EXCHANGE__KEY": KEY, "FREQTRADE__EXCHANGE__SECRET": KEY}
    with (directory / "log").open("w") as log:
        options = {"cwd": directory, "env": os.environ | keys, "stdout": log, "stderr": log}
        return subprocess.Popen([*command, "--userdir", directory], **options)


def test_it_downloads_candles(quoted, tmp_path):
    process = start(tmp_path, "download-data", "--timeframes", "1m", "1w", "--days", "8")

    assert process.wait(120) == 0, (tmp_path / "log").read_text()

    assert "ERROR" not in (tmp_path / "log").read_text()
    candles = pandas.read_feather(tmp_path / "data" / "binance" / "GOLD_CORE-1m.feather")
    assert len(candles) >= 29 and set(candles["close"]) == {100} and candles["volume"].sum() == 1


async def test_it_buys_and_its_stop_on_the_exchange_closes_the_trade(wire, tmp_path):
    def closed_trades():
        with closing(sqlite3.connect(tmp_path / "tradesv3.sqlite")) as database:
            sql = "SELECT open_rate, close_rate, exit_reason FROM trades WHERE NOT is_open"
            return database.execute(sql).fetchall()

    async def waiting_stops():
        assert process.poll() is None
        return [order for order in await open_orders(wire) if order["waiting"]]

    process = start(tmp_path, "trade", "--strategy-path", EXAMPLE)
    try:
        (stop,) = await eventually(waiting_stops, "the stop")
        assert stop["stop_loss"] == "95.95"
        await wire.call("submit", ops=trade(95.75, spread=0.25))
        trades = await eventually(closed_trades, "the trade to close")
    finally:
        process.kill()
        process.wait()
        print(log := (tmp_path / "log").read_text())

    assert trades == [(101, 95.5, "stoploss_on_exchange")]
    assert "ERROR" not in log
    sold = await wire.call("get_order", account="alice", order_id=stop["order_id"])
    assert (sold["status"], sold["filled"]) == ("filled", stop["size"])
