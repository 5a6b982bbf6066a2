"""`fairfill demo` as a real process. Each demo starts from a copy of one that was seeded once."""

import asyncio
import json
import os
import pty
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from urllib.parse import urlsplit

import pytest

from fairfill_client import Client, RequestError
from tests.support.node import (
    FAIRFILL,
    NodeProcess,
    Refused,
    Wire,
    eventually,
    fairfill,
    small_genesis,
)

MARKETS = ["CORE/USD", "GOLD/CORE", "SILVER/CORE", "GOLD/SILVER", "RAIN/CORE"]


def demo(directory, *flags, **options):
    return NodeProcess(directory, "--no-browser", "--seed", 1, *flags, command="demo", **options)


@pytest.fixture(scope="module")
def seeded(tmp_path_factory):
    with demo(tmp_path_factory.mktemp("seeded")) as node:
        assert node.stop(signal.SIGINT) == 0
        assert "Traceback" not in node.output()
    return node.data


@pytest.fixture
def used(seeded, tmp_path):
    shutil.copytree(seeded, tmp_path / "data")
    return tmp_path


def margin_events(wire, kind):
    messages = wire.stream("margin")
    return [event for message in messages for event in message["events"] if event["type"] == kind]


async def quoted_afresh(wire, market):
    """The middle of the book, once the market has traded again."""
    await wire.call("subscribe", channel="trades", market=market)
    await eventually(lambda: [m for m in wire.stream("trades") if m["market"] == market], "a trade")
    book = await wire.call("get_book", market=market)
    return (float(book["bids"][0][0]) + float(book["asks"][0][0])) / 2


async def test_a_demo_has_history_tells_of_its_market_and_carries_on_after_a_kill(used):
    with demo(used) as node:
        async with Wire(node.url) as wire:
            info = await wire.call("info")
            for market in MARKETS:
                candles = (await wire.call("get_candles", market=market, limit=1000))["items"]
                assert len(candles) > 150, market
                assert candles[-1]["time"] > info["time"] - 600_000
            for line in (" book ", " fill ", " margin call: ", " margin fill: "):
                await eventually(lambda line=line: line in node.output(), line)
            assert f"the page: {node.http}/" in node.output()
            assert f"the Binance dialect: http://127.0.0.1:{info['binance_port']}" in node.output()
            before = await quoted_afresh(wire, "CORE/USD")
        node.kill()
        node.start()
        async with Wire(node.url) as wire:
            assert (await wire.call("info"))["chain"] == info["chain"]
            assert await quoted_afresh(wire, "CORE/USD") == pytest.approx(before, rel=0.03)
        await eventually(lambda: " margin call: " in node.output(), "a margin call")
        assert node.stop(signal.SIGINT) == 0
        assert "Traceback" not in node.output()
    assert fairfill("verify", "--data", node.data).returncode == 0


@pytest.mark.slow
async def test_a_swan_is_revived_across_a_restart_on_a_genesis_of_ones_own(tmp_path):
    (tmp_path / "mix.toml").write_text(
        "".join(f'[[traders]]\nkind = "{kind}"\n' for kind in ("maker", "borrower", "reviver"))
    )
    # Its keys are in the genesis and not in keys.json, and its issuer has no money.
    genesis = small_genesis(maintenance_interval=1)
    with demo(tmp_path, "--mix", tmp_path / "mix.toml", genesis=genesis) as node:
        async with Wire(node.url) as wire:
            await wire.call("subscribe", channel="margin", asset="USD")
            await wire.call("shake", kind="swan")
            await eventually(lambda: "black swan" in node.output(), "the swan")
            await eventually(lambda: margin_events(wire, "global_settlement"), "its event")
            assert margin_events(wire, "global_settlement")[0]["cause"] == "black_swan"
            with pytest.raises(Refused, match="still settled"):
                await wire.call("shake", kind="swan")
        assert node.stop() == 0
        node.start()
        async with Wire(node.url) as wire:

            async def revived():
                return not (await wire.call("subscribe", channel="margin", asset="USD"))["settled"]

            await eventually(revived, "the revival")


async def test_in_public_only_the_operator_shakes_and_no_limit_or_squatter_stops_the_traders(used):
    with NodeProcess(used) as plain:
        async with Wire(plain.url) as wire:
            await wire.call("register", account="noise-21")
    (used / "mix.toml").write_text('standard = true\n[[traders]]\nkind = "noise"\npace = 0.2\n')
    limits = ["--ops-per-second", 1, "--registrations-per-day", 1, "--subscriptions-max", 20]
    key = json.loads((used / "data" / "keys.json").read_text())["oracle"]
    with demo(used, "--public", "--mix", used / "mix.toml", *limits) as node:
        async with Wire(node.url) as wire:
            await wire.call("subscribe", channel="margin", asset="USD")
            await wire.call("subscribe", channel="trades", market="CORE/USD")
            with pytest.raises(Refused) as refusal:
                await wire.call("shake", kind="crash")
            assert refusal.value.reason == "not_operator"
            await wire.call("login", account="oracle", key=key)
            await wire.call("shake", kind="crash")

            def borrowers_called():
                called = {event["account"] for event in margin_events(wire, "margin_call")}
                return sum(name.startswith("borrower") for name in called) >= 2

            await eventually(borrowers_called, "a cascade")
            await eventually(lambda: "noise-21." in str(wire.stream("trades")), "the spare name")
            assert (await wire.call("get_fills", account="noise-21"))["items"] == []
        assert "#operator=KEY" in node.output()
        assert key not in node.output()


async def test_the_address_for_the_room_is_one_of_this_machines_own(used):
    with demo(used, "--host", "0.0.0.0") as node:
        await eventually(lambda: "for the room: " in node.output(), "the room's address")
        room = urlsplit(re.search(r"for the room: (\S+)", node.output())[1])
    assert room.port == urlsplit(node.url).port
    assert room.hostname != "0.0.0.0" and not room.hostname.startswith("127.")
    if room.hostname != socket.gethostname():
        socket.create_server((room.hostname, 0)).close()


@pytest.mark.slow
async def test_the_demo_trades_on_while_it_is_pruned_and_after_a_restart(used):
    with demo(used, "--retain-days", 1 / 86_400) as node:
        for restart in (False, True):
            if restart:
                node.start()
            async with Wire(node.url) as wire:
                first = (await wire.call("info"))["height"]

                async def pruned(first=first, wire=wire):
                    return (await wire.call("info"))["oldest_height"] > first

                await eventually(pruned, "pruning")
                await quoted_afresh(wire, "CORE/USD")
                candles = await wire.call("get_candles", market="CORE/USD", limit=1000)
                assert len(candles["items"]) > 150
            assert node.stop() == 0
            assert "Traceback" not in node.output()


def test_a_terminal_gets_the_operators_address_and_the_browser_opens(used):
    opened = used / "opened"
    browser = used / "browser.py"
    browser.write_text(f"import sys; open({str(opened)!r}, 'w').write(sys.argv[1])")
    screen, tty = pty.openpty()
    process = subprocess.Popen(
        [*FAIRFILL, "demo", "--public", "--port", "0", "--data", used / "data"],
        stdout=tty,
        stderr=subprocess.DEVNULL,
        env=os.environ | {"BROWSER": f"{sys.executable} {browser} %s"},
    )
    os.close(tty)
    try:
        with open(screen) as lines:
            shown = next(line for line in lines if "#operator=" in line)
            while not (opened.exists() and opened.read_text()):
                time.sleep(0.01)
    finally:
        process.kill()
        process.wait()
    key = json.loads((used / "data" / "keys.json").read_text())["oracle"]
    assert shown.split()[-1] == f"{opened.read_text()}#operator={key}"
    assert re.fullmatch(r"http://127\.0\.0\.1:\d+/", opened.read_text())


def test_the_demo_ends_quietly_when_its_reader_leaves(used):
    command = [*FAIRFILL, "demo", "--no-browser", "--port", "0", "--data", used / "data"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline().startswith(b"listening on ws://127.0.0.1:")
            process.stdout.close()
            assert process.wait(60) == 0
            assert b"Traceback" not in process.stderr.read()
        finally:
            process.kill()


async def test_a_bare_genesis_gets_an_operator_and_traders_for_what_is_listed(tmp_path):
    genesis = {"assets": [{"symbol": "EUR", "precision": 2}]}
    with demo(tmp_path, "--history", 0, genesis=genesis) as node:
        key = json.loads((node.data / "keys.json").read_text())["operator"]
        async with Client(node.url) as client:
            operator = await client.login("operator", key)
            await client.set_key("operator")
            await client.register("stranger")
            for coin, feeder in ("GOLD", "operator"), ("TIN", "stranger"):
                await operator.create_asset(coin, 4, backing="EUR", issuer=feeder, feeders=[feeder])
                await operator.create_market(coin, "EUR", opening_price=7)
            why = "cannot quote TIN/EUR: TIN has no feed, and they do not play stranger"
            await eventually(lambda: why in node.output(), why)
            with pytest.raises(RequestError, match="TIN has no feed"):
                await client.shake(market="TIN/EUR", change="0.1")
            node.kill()
            node.start()
            async with asyncio.timeout(30), await client.book("GOLD/EUR") as books:
                async for book in books:
                    if book.bids and book.asks:
                        break
                assert float(book.bids[0].price) == pytest.approx(7, rel=0.05)
            assert [row.account for row in (await client.get_standings()).items] == ["stranger"]
        assert "Traceback" not in node.output()
