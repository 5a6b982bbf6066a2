"""A whole class, against a demo behind nginx with TLS, set up as docs/hosting.md says."""

import asyncio
import json
import os
import re
import ssl
from collections import Counter
from contextlib import AsyncExitStack
from decimal import ROUND_FLOOR, Decimal
from random import Random

import aiohttp
import pytest

from tests.server.test_operator import reason_of
from tests.support.nginx import MANUAL, is_listening, nginx
from tests.support.node import NodeProcess, Wire, eventually, fairfill

STUDENTS = [f"student-{number}" for number in range(30)]
MARKETS = ["ACME/EUR", "BRIX/EUR", "CORVO/EUR"]
CENT = Decimal("0.01")


async def middle(wire, market):
    book = await wire.call("get_book", market=market, depth=1)
    return (
        book["bids"]
        and book["asks"]
        and (float(book["bids"][0][0]) + float(book["asks"][0][0])) / 2
    )


def order(account, market, side, amount, price="market", **stop):
    terms = {"market": market, "side": side, "price": price, "amount": amount, **stop}
    return {"op": "place", "account": account, **terms}


async def place(wire, *terms, **stop):
    return (await wire.call("submit", ops=[order(*terms, **stop)]))["results"][0]


def penny_tricks(trickster, rival):
    """One trades a share with itself at 5,000, and sells one low. A share is still worth 0.05.

    They are one submit, so no simulated trader moves the price meanwhile.
    """
    market, host = "PENNY/EUR", {"account": "operator"}
    share = {"base": "PENNY", "quote": "EUR", "new_asset": {"symbol": "PENNY", "precision": 0}}
    return [
        {"op": "create_market", **host, **share},
        *(
            {"op": "grant", **host, "to": "operator", "asset": a, "amount": 900}
            for a in ("EUR", "PENNY")
        ),
        order("operator", market, "sell", 200, "0.05"),
        *(order(name, market, "buy", 100) for name in (trickster, rival)),
        *(order(trickster, market, side, 1, "5000") for side in ("sell", "buy")),
        order("operator", market, "buy", 100, "0.03"),
        order("operator", market, "sell", 100, "0.07"),
        order(trickster, market, "sell", 1),
        {"op": "set_market", **host, "market": market, "status": "halted"},
    ]


async def total_worth(wire):
    return sum(Decimal(row["worth"]) for row in (await wire.call("get_standings"))["items"])


async def profit_by_fills(wire, account, prices):
    moved = Counter()
    for fill in (await wire.call("get_fills", account=account, limit=1_000))["items"]:
        moved[fill["paid_asset"]] -= Decimal(fill["paid"])
        moved[fill["received_asset"]] += Decimal(fill["received"]) - Decimal(fill["fee"])
    return sum(amount * prices[symbol] for symbol, amount in moved.items())


@pytest.mark.slow
async def test_a_class(tmp_path):
    service = re.search(r"ExecStart=\S+ demo (.*\n.*)", MANUAL.read_text())[1]
    flags = *re.sub(r"--data \S+|\\", "", service).split(), "--history=5m"
    with NodeProcess(tmp_path, *flags, command="demo") as node, nginx(tmp_path, node.port) as port:
        await eventually(lambda: is_listening(port))
        page, certificate = f"https://127.0.0.1:{port}", tmp_path / "fullchain.pem"
        tls, rng = ssl.create_default_context(cafile=certificate), Random(1)

        def browser():
            return Wire(f"wss://127.0.0.1:{port}/ws", ssl=tls, origin=page)

        async def admin(line):
            words = "admin", page, *line.split(), "--data", node.data, "--json"
            env = os.environ | {"SSL_CERT_FILE": str(certificate)}
            done = await asyncio.to_thread(fairfill, *words, env=env)
            assert done.returncode == 0, done.stderr
            return json.loads(done.stdout)

        async with aiohttp.ClientSession() as web, web.get(page, ssl=tls) as response:
            assert "<html" in await response.text()
        code = (await admin("set-registration code"))["code"]
        async with AsyncExitStack() as stack:
            wires = {name: await stack.enter_async_context(browser()) for name in STUDENTS}
            ada, bob = wires["student-0"], wires["student-1"]
            assert await reason_of(ada.call("register", account="gatecrasher")) == "wrong_code"

            async def join_and_trade(name, wire):
                key = (await wire.call("register", account=name, code=code))["key"]
                for market in rng.sample(MARKETS, 2):
                    for side, amount in ("buy", rng.randint(10, 30)), ("sell", rng.randint(1, 9)):
                        assert (await place(wire, name, market, side, amount))["status"] == "filled"
                return name, key

            keys = dict(await asyncio.gather(*map(join_and_trade, wires, wires.values())))
            for name in "Student-0", "Operator":
                twin = ada.call("register", account=name, code=code)
                assert await reason_of(twin) == "account_exists"
            async with browser() as wire:
                keys |= json.loads((node.data / "keys.json").read_text())
                for name in "operator", "student-4", "student-5":
                    await wire.call("login", account=name, key=keys[name])
                reply = await wire.call("submit", ops=penny_tricks("student-4", "student-5"))
                assert all(result["ok"] for result in reply["results"]), reply
            await admin("list NOVA/EUR --opening-price 30")
            async with asyncio.timeout(10):
                assert await eventually(lambda: middle(ada, "NOVA/EUR")) == pytest.approx(30, 0.03)

            async def has_bought():
                result = await place(ada, "student-0", "NOVA/EUR", "buy", 5)
                assert result.get("status") == "filled" or result["reason"] == "would_cross"
                return result["ok"]

            await eventually(has_bought)

            await admin("halt BRIX/EUR")
            assert (await place(ada, "student-0", "BRIX/EUR", "buy", 1))[
                "reason"
            ] == "market_halted"
            price = await eventually(lambda: middle(ada, "ACME/EUR"))
            shocked = pytest.approx(1.2 * price, 0.02)

            # A low bid, and a second account's take-profit at any price, wait for the news.
            bid = "student-0", "ACME/EUR", "buy", 50
            assert (await place(ada, *bid, "0.01"))["reason"] == "outside_band"
            low = {"order_id": (await place(ada, *bid, f"{0.7 * price:.2f}"))["order_id"]}
            await place(bob, "student-1", "ACME/EUR", "buy", 50)
            stop = {"take_profit": f"{1.1 * price:.2f}"}
            sale = await place(bob, "student-1", "ACME/EUR", "sell", 50, **stop)
            await admin("halt ACME/EUR")
            assert await reason_of(ada.call("shake", market="ACME/EUR", change=1)) == "not_operator"
            await admin("shake ACME/EUR +20% --seconds 1")
            await admin("resume ACME/EUR")

            async def has_sold():
                sold = await bob.call("get_order", account="student-1", order_id=sale["order_id"])
                return sold["status"] != "open" and sold

            assert float((await eventually(has_sold))["filled_total"]) > 50 * 1.1 * price
            assert (await ada.call("get_order", account="student-0", **low))["filled"] == "0"

            async def has_moved(wire):
                return await middle(wire, "ACME/EUR") == shocked

            await eventually(lambda: has_moved(ada))
            await admin("grant student-0 EUR 500")
            new_key = (await admin("set-key student-1"))["key"]
            assert await reason_of(place(bob, "student-1", "ACME/EUR", "buy", 1)) == "unauthorized"

        node.kill()
        node.start()
        async with browser() as wire:
            old = wire.call("login", account="student-1", key=keys["student-1"])
            assert await reason_of(old) == "unauthorized"
            assert await reason_of(wire.call("register", account="gatecrasher")) == "wrong_code"
            await wire.call("login", account="student-1", key=new_key)
            assert (await place(wire, "student-1", "BRIX/EUR", "buy", 1))[
                "reason"
            ] == "market_halted"
            await wire.call("subscribe", channel="trades", market="ACME/EUR")
            await eventually(lambda: wire.stream("trades"))
            await eventually(lambda: has_moved(wire))
            # With every market halted, the prices stand still for the sums.
            for market in (*MARKETS, "NOVA/EUR"):
                await admin(f"halt {market}")
            rows = (await admin("standings"))["items"]
            prices = {"EUR": 1, "PENNY": Decimal("0.05")}
            for market in (*MARKETS, "NOVA/EUR"):
                # The makers have left, so a gift shows at what price the book closed.
                share, before = market.removesuffix("/EUR"), await total_worth(wire)
                await admin(f"grant student-2 {share} 1000")
                prices[share] = (await total_worth(wire) - before) / 1000
                (last,) = (await wire.call("get_trades", market=market, limit=1))["items"]
                assert float(prices[share]) == pytest.approx(float(last["price"]), 0.05)
            sums = {name: await profit_by_fills(wire, name, prices) for name in STUDENTS}
        # The node rounds a half cent up.
        sums = {
            name: (profit + CENT / 2).quantize(CENT, ROUND_FLOOR) for name, profit in sums.items()
        }
        assert [Decimal(row["profit"]) for row in rows] == sorted(sums.values(), reverse=True)
        given = dict.fromkeys(STUDENTS, 10_000) | {"student-0": 10_500}
        assert {row["account"]: Decimal(row["worth"]) for row in rows} == {
            name: given[name] + sums[name] for name in STUDENTS
        }
        assert max(sums.values()) > 100
        assert node.stop() == 0 and "Traceback" not in node.output()
    assert fairfill("verify", "--data", node.data).returncode == 0
