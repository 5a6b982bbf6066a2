import asyncio
import json
import os
import pty
import re
import subprocess
import sys
from contextlib import suppress

import pytest

from fairfill.cli import main
from fairfill_client import Client
from tests.client.exchange import log_in, node_of, trade, unused_market

MARKET = "GOLD/CORE"
WATCH = [sys.executable, "-m", "fairfill", "watch"]


@pytest.fixture(scope="module")
def watched():
    async def fill(url):
        async with Client(url) as client:
            ada, _, mint = await log_in(client, "ada", "bob", "mint")
            await trade(client, MARKET, 12)
            await ada.place(MARKET, "sell", price="40/3", amount=3)
            await mint.publish_feed("USD", 1)
            await ada.adjust_position("USD", debt=100, collateral=200)
            await mint.publish_feed("USD", "0.8")

    with node_of() as node:
        asyncio.run(fill(node.url))
        yield node


async def test_a_pipe_gets_each_message_at_once_and_may_close(watched):
    market = unused_market(watched)
    reading, writing = os.pipe()
    command = [*WATCH, watched.url, "ticker", market.lower()]
    with subprocess.Popen(command, stdout=writing, stderr=subprocess.PIPE) as watch:
        os.close(writing)
        async with Client(watched.url, silence_seconds=None) as client:
            await log_in(client, "ada", "bob")
            with open(reading) as pipe:
                snapshot = json.loads(pipe.readline())
                await trade(client, market, 7)
                news = json.loads(pipe.readline())
            await trade(client, market, 8)

        assert (watch.wait(timeout=30), watch.stderr.read()) == (0, b"")
    assert (snapshot["channel"], snapshot["snapshot"], snapshot["last"]) == ("ticker", True, None)
    assert (news["market"], news["last"]) == (market, "7.00000000")


def test_a_terminal_gets_a_ladder(watched):
    ours, theirs = pty.openpty()
    command = [*WATCH, watched.url, "book", "CORE/USD", "--count", "1"]
    screen = b""
    with subprocess.Popen(command, stdout=theirs, env={**os.environ, "TERM": "xterm"}) as watch:
        os.close(theirs)
        with suppress(OSError):  # how a terminal says that its program has ended
            while chunk := os.read(ours, 65536):
                screen += chunk
    os.close(ours)

    assert watch.returncode == 0
    assert re.search(r"0\.72727273.*137\.5000.*margin calls", screen.decode())


@pytest.mark.parametrize(
    ("words", "shown"),
    [
        (["trades", MARKET, "--since", "0"], r"buy +1\.0000 at 12\.00000000 +bob took ada"),
        (["orders", MARKET], r"resting +sell +3\.0000 at 40/3"),
        (["orders", MARKET, "--since", "0"], r"add +sell +1\.0000 at 12 "),
        (["positions"], r"ada +100\.0000 +200\.0000 +1\.600 +0\.875 +called"),
        (["candles", MARKET], r"12\.00000000 +1\.0000 +1"),
        (["ticker", MARKET], r"ask +13\.33333334"),
        (["margin"], r"called +account=ada"),
        (["margin", "usd", "--since", "0", "--count", "2"], r"feed +feed=1"),
        (["account", "ada"], r"position +asset=USD debt=100\.0000"),
        (["account", "bob", "--since", "0"], r"fill +kind=limit role=taker"),
        (["blocks"], r"block \d+ +0 ops"),
    ],
)
def test_every_channel_has_a_view(watched, capsys, monkeypatch, words, shown):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "200")

    assert main(["watch", "--count", "1", watched.url, *words]) == 0

    assert re.search(shown, re.sub(r"\x1b\[[0-9;?]*\w", "", capsys.readouterr().out))


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["book", "GOLD-CORE"], "there is no market GOLD-CORE: this exchange has"),
        (["margin", "CORE"], "there is no smartcoin CORE"),
        (["account"], "name the account"),
        (["account", "--", "-nobody"], "unknown_account"),
        (["blocks", MARKET], "takes no name"),
        (["book", "--since", "3"], "--since is for orders, trades"),
        (["book", "--depth", "5000"], "depth"),
    ],
)
def test_a_mistake_is_one_line(watched, capsys, words, cause):
    assert main(["watch", watched.url, *words]) == 1

    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
