"""Keys, join codes, listings and standings over the wire, and `fairfill admin`."""

import asyncio
import json
import os
import re
import sqlite3
from contextlib import closing

import pytest
from websockets.asyncio.client import connect

from fairfill_client import Client
from tests.binance.venue import signed_request
from tests.rpc.test_http import get
from tests.support.node import Refused, Wire, fairfill, key_of, small_genesis
from tests.support.orders import buy, sell

NEW_KEY = "a-new-key-of-enough-length"


@pytest.fixture
def operated(start_node):
    return start_node("--operator", "mint", "--block-ms", 5, "--binance-port", 0)


async def reason_of(call):
    with pytest.raises(Refused) as refused:
        await call
    return refused.value.reason


async def operate(wire, op, **fields):
    (result,) = (await wire.call("submit", ops=[{"op": op, "account": "mint", **fields}]))[
        "results"
    ]
    assert result["ok"], result


def dialect(node):
    return re.search(r"dialect is at (\S+)", node.output())[1]


def test_the_flag_names_an_account_and_yields_to_the_genesis(start_node):
    with pytest.raises(RuntimeError, match="no account is called 'mnt'; did you mean 'mint'"):
        start_node("--operator", "mnt")
    start_node()
    with pytest.raises(RuntimeError, match="the genesis makes bob the operator"):
        start_node("--operator", "mint", genesis=small_genesis(operator="bob"))


async def test_a_new_key_ends_the_other_logins_on_both_ports_and_outlasts_a_restart(operated):
    api = dialect(operated).replace("http", "ws") + "/ws-api/v3"
    async with (
        Wire(operated.url, "alice") as own,
        Wire(operated.url, "alice", "bob") as thief,
        connect(api, proxy=None) as stream,
    ):
        await stream.send(signed_request(1, "userDataStream.subscribe.signature", "alice"))
        assert json.loads(await stream.recv())["status"] == 200
        assert await reason_of(own.call("set_key", account="bob")) == "not_operator"
        assert (
            await reason_of(own.call("set_key", account="alice", key=key_of("bob"))) == "key_in_use"
        )
        changed = await own.send("set_key", account="alice", key=NEW_KEY)
        assert (await own.call("submit", ops=[sell(5, 1)]))["results"][0]["ok"]
        assert (await changed)["key"] == NEW_KEY
        async with asyncio.timeout(10):
            while "eventStreamTerminated" not in await stream.recv():
                pass
        assert await reason_of(thief.call("submit", ops=[sell(5, 1)])) == "unauthorized"
        assert await reason_of(thief.call("set_key", account="alice")) == "not_operator"
        for wire, op in (thief, buy(1, 1)), (own, sell(5, 1)):
            assert (await wire.call("submit", ops=[op]))["results"][0]["ok"]
    operated.kill()
    async with Wire(operated.start().url) as wire:
        old = wire.call("login", account="alice", key=key_of("alice"))
        assert await reason_of(old) == "unauthorized"
        await wire.call("login", account="alice", key=NEW_KEY)
    assert fairfill("verify", "--data", operated.data).returncode == 0


async def test_what_the_old_key_has_queued_behind_the_change_does_not_run(start_node):
    node = start_node("--manual-blocks", genesis=small_genesis(operator="mint"))
    async with Wire(node.url, "mint") as host, Wire(node.url, "alice") as thief:
        changed = await host.send("set_key", account="alice")
        await host.call("info")
        late = [await thief.send("submit", ops=[sell(5, 1)])]
        late.append(await thief.send("set_key", account="alice"))
        await thief.call("advance")
        assert [await reason_of(each) for each in late] == ["unauthorized"] * 2
        await thief.call("login", account="alice", key=(await changed)["key"])


async def test_a_connection_outlasts_only_the_change_of_key_that_it_asked_for(start_node):
    node = start_node("--manual-blocks", genesis=small_genesis(operator="mint"))
    async with Wire(node.url, "mint") as host, Wire(node.url, "alice", "bob") as thief:
        await host.send("set_key", account="alice")
        await host.call("info")
        await thief.send("set_key", account="bob")
        stolen = await thief.send("submit", ops=[sell(5, 1)])
        own = await thief.send("submit", ops=[sell(5, 1) | {"account": "bob"}])
        await thief.call("advance")

        assert await reason_of(stolen) == "unauthorized"
        assert (await own)["results"][0]["ok"]


async def test_a_join_code_lasts_and_is_stored_nowhere(operated):
    async with Wire(operated.url, "mint") as host, Wire(operated.url) as ada:
        assert await reason_of(ada.call("set_registration", mode="open")) == "not_operator"
        assert await reason_of(host.call("set_registration", mode="code")) == "invalid_params"
        height = (await host.call("set_registration", mode="code", code="Sesame-42"))["height"]
        assert "sesame" not in json.dumps(await ada.call("get_block", height=height)).lower()
    operated.kill()
    assert not any(b"esame" in file.read_bytes() for file in operated.data.iterdir())
    async with Wire(operated.start().url, "mint") as host, Wire(operated.url) as ada:
        assert (await ada.call("info"))["registration"] == "code"
        for code in {}, {"code": "sesame"}:
            assert await reason_of(ada.call("register", account="ada", **code)) == "wrong_code"
        await ada.call("register", account="ada", code=" sesame-42 ")
        for code, works in ("SESAME-42", True), ("sesame", False), ("", False):
            assert await ada.call("check_code", code=code) == {"works": works}
        await host.call("set_registration", mode="closed")
        for code in "sesame-42", "":
            assert await ada.call("check_code", code=code) == {"works": False}
        closed = ada.call("register", account="eve", code="sesame-42")
        assert await reason_of(closed) == "registration_closed"
        await host.call("register", account="eve")
    operated.stop()
    assert fairfill("verify", "--data", operated.data).returncode == 0
    with closing(sqlite3.connect(operated.data / "chain.sqlite")) as database, database:
        database.execute("DELETE FROM credentials WHERE account = 'join code'")
    assert "the join code" in fairfill("verify", "--data", operated.data).stderr


async def test_a_new_market_has_its_streams_and_takes_no_binance_symbol(operated):
    async with Wire(operated.url, "mint", "alice", "bob") as wire:
        before = await wire.call("subscribe", channel="markets")
        for symbol in "GOLDC", "ORE":
            await operate(wire, "create_asset", symbol=symbol, precision=0)
            await operate(wire, "grant", to="alice", asset=symbol, amount="50")
        await operate(wire, "create_market", base="GOLDC", quote="ORE")
        await wire.call("subscribe", channel="trades", market="GOLDC/ORE")
        ops = [order(5, 2, "alice", market="GOLDC/ORE") for order in (sell, buy)]
        await wire.call("submit", ops=ops)
        await operate(wire, "set_market", market="GOLDC/ORE", status="halted")
        info, (*_, last) = await wire.call("info"), wire.stream("markets")
        assert len(wire.stream("markets")) == 4 and len(wire.stream("trades")) == 1
        assert last["markets"] == info["markets"] == [*before["markets"], last["markets"][-1]]
    for _ in range(2):
        async with Wire(operated.url) as wire:
            assert len((await wire.call("get_candles", market="GOLDC/ORE"))["items"]) == 1
        port = type("Port", (), {"port": int(dialect(operated).rpartition(":")[2])})
        symbols = json.loads(get(port, "/api/v3/exchangeInfo")[1])["symbols"]
        assert [(s["symbol"], s["status"]) for s in symbols[::3]] == [
            ("GOLDCORE", "TRADING"),
            ("GOLDC/ORE", "HALT"),
        ]
        assert operated.stop() == 0
        operated.start()


async def test_standings_and_accounts_come_in_pages(operated):
    async with Client(operated.url) as client:
        alice, bob = [await client.login(name, key_of(name)) for name in ("alice", "bob")]
        await client.register("bot", simulated=True)
        await client.register("carol", key_of("carol"), simulated=True)
        for price in 2, 5:
            await alice.place("GOLD/CORE", "sell", price=price, amount=10)
            await bob.place("GOLD/CORE", "buy", price=price, amount=10)
        first = await client.get_standings(limit=3)
        rest = await client.get_standings(after=first.next)
        ranked = [(row.rank, row.account, row.profit) for row in first.items + rest.items]
        assert ranked == [(1, "bob", 30), (2, "mint", 0), (3, "oracle", 0), (4, "alice", -30)]
        assert (first.unit, rest.next) == ("CORE", None)
        assert (await client.get_standings(before=4, limit=2)).items == first.items[1:]
        assert (await client.get_standings("gold", account="alice")).items[0].profit == -6
        assert len((await client.get_standings(simulated=True)).items) == 6
        accounts = (await client.get_accounts(after=2)).items
        assert [each.account for each in accounts if each.simulated] == ["carol", "bot"]


async def test_the_client_logs_in_again_with_the_key_that_it_set(operated):
    async with Client(operated.url) as client:
        alice = await client.login("alice", key_of("alice"))
        await client.set_key("alice")
        operated.kill()
        operated.start()
        assert (await alice.cancel_all()).ok


def test_admin_speaks_to_people_and_programs(start_node):
    node = start_node(
        "--block-ms",
        5,
        genesis=small_genesis(accounts=[])
        | {
            "assets": [{"symbol": "EUR", "precision": 2}],
            "markets": [],
            "faucet": None,
            "accounts": [{"name": "host"}],
            "operator": "host",
        },
    )

    def admin(line, data=("--data", node.data), **env):
        done = fairfill("admin", node.url, *line.split(), *data, env=os.environ | env)
        assert (done.returncode == 0) == (not done.stderr), done.stderr
        return done.stdout or done.stderr

    assert "set FAIRFILL_KEY" in admin("start-round", ())
    assert "is not that of the operator" in admin("start-round", (), FAIRFILL_KEY="x")
    keys = node.data / "keys.json"
    # As with sudo, where the tests run as root.
    os.chown(keys, owner := os.getuid() or 61_234, -1)
    key = json.loads(admin("set_key host --json"))["key"]
    assert (keys.stat().st_uid, json.loads(keys.read_text())["host"]) == (owner, key)
    admin("set-faucet eur=100", (), FAIRFILL_KEY=key)
    assert "opening_price" in admin("list acme/eur --precision 5 --opening-price 4,50")
    admin("list acme/eur --opening-price 4 --lot-size 2")
    assert "ACME exists" in admin("list acme/eur --precision 5")
    admin("resume ACME/EUR --opens-in 0")
    assert "is open" in admin("resume ACME/EUR")
    admin("set-market ACME/EUR --lot-size none --status halted")
    assert re.search(r"ACME/EUR +halted +0.01 +- +- +2 +4", admin("markets", ()))
    assert re.search(r"ada +\S{32}", admin("register ada"))
    assert "too like ada; nobody was registered" in admin("register bob Ada")
    assert "opens in 5 s" in admin("resume ACME/EUR")
    assert "post_only" in admin("markets", ())
    admin("suspend ada")
    assert re.search(r"ada +yes", admin("accounts", ()))
    assert "ada" not in admin("standings", ())
    admin("reinstate ada")
    admin("start-round --reset")
    admin("grant ada ACME 5")
    assert re.search(r"2 +ada +120.00 +0.00", admin("standings", ()))
    assert "did you mean 'ACME/EUR'? (unknown_market)" in admin("resume ACNE/EUR")
    assert "only `fairfill demo`" in admin("shake ACME/EUR -20%")
