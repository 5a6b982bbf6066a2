"""Nobody acts for an account without its key, and keys stay secret."""

import json
import stat
from hashlib import sha256

import pytest

from tests.support.node import Refused, Wire, key_of, small_genesis
from tests.support.orders import buy, sell


async def reason_of(request):
    with pytest.raises(Refused) as refusal:
        await request
    return refusal.value.reason


async def test_a_submit_needs_a_login_to_every_account_that_it_names(manual):
    async with Wire(manual.url, "alice") as wire:
        for stranger in buy(5, 1), buy(5, 1) | {"side": "neither"}, buy(5, 1, 7):
            submit = wire.call("submit", ops=[sell(5, 1), stranger])
            assert await reason_of(submit) == "unauthorized"
        for account, key in ("bob", key_of("alice")), ("bob", ""), ("nobody", key_of("bob")):
            assert await reason_of(wire.call("login", account=account, key=key)) == "unauthorized"
        await wire.block()
        assert (await wire.call("get_block", height=1))["ops"] == []


async def test_register_funds_an_account_that_outlives_a_crash(start_node):
    node = start_node("--block-ms", 5)
    async with Wire(node.url) as wire:
        made = await wire.call("register", account="dora")
        assert (await wire.call("submit", ops=[sell(5, 1, "dora")]))["results"][0]["ok"]
        block = await wire.call("get_block", height=made["height"])
        assert block["ops"] == [{"op": "register", "account": "dora"}]
    node.kill()
    async with Wire(node.start().url) as wire:
        assert await wire.call("register", account="dora", key=made["key"]) == made
        assert (await wire.call("submit", ops=[sell(5, 1, "dora")]))["results"][0]["ok"]
        balances = (await wire.call("get_account", account="dora"))["balances"]
        assert balances["GOLD"] == {"free": "999998", "locked": "2"}
        assert await reason_of(wire.call("register", account="dora")) == "account_exists"
        assert await reason_of(wire.call("register", account="ed", key=made["key"])) == "key_in_use"
        assert await reason_of(wire.call("register", account="ed", key="short")) == "invalid_field"


async def test_the_loser_of_a_race_for_a_name_cannot_act_for_the_winner(manual):
    async with Wire(manual.url) as winner, Wire(manual.url) as loser:
        won = await winner.send("register", account="dora")
        await winner.call("info")
        lost = await loser.send("register", account="dora")
        theft = {"op": "transfer", "account": "dora", "to": "bob", "asset": "GOLD", "amount": "1"}
        stolen = await loser.send("submit", ops=[theft])
        await loser.call("advance")
        assert (await won)["height"] == 1
        assert (await reason_of(lost), await reason_of(stolen)) == (
            "account_exists",
            "unauthorized",
        )
        assert await reason_of(loser.call("submit", ops=[theft])) == "unauthorized"


async def test_with_no_faucet_registration_is_closed(start_node):
    async with Wire(start_node(genesis=small_genesis(faucet=None)).url) as wire:
        assert await reason_of(wire.call("register", account="dora")) == "registration_closed"


async def test_keys_reach_no_file_but_keys_json_and_no_reply(start_node):
    genesis = small_genesis()
    del genesis["accounts"][1]["key"]
    node = start_node("--block-ms", 5, genesis=genesis)
    keys_file = node.data / "keys.json"
    keys = json.loads(keys_file.read_text())
    assert (list(keys), stat.S_IMODE(keys_file.stat().st_mode)) == (["bob"], 0o600)
    async with Wire(node.url) as wire:
        await wire.call("login", account="bob", key=keys["bob"])
        made = await wire.call("register", account="dora")
        told = str([await wire.call("info"), await wire.call("get_block", height=made["height"])])
    assert node.stop() == 0
    stored = b"".join(path.read_bytes() for path in node.data.iterdir() if path != keys_file)
    for key in keys["bob"], made["key"], key_of("alice"):
        assert key.encode() not in stored
        assert sha256(key.encode()).digest() in stored
        for secret in key, sha256(key.encode()).hexdigest():
            assert secret not in told + node.output()
