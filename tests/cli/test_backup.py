import asyncio
import json
import shutil
import stat

import pytest

from fairfill.cli import main
from fairfill.cli.backup import back_up
from fairfill.store.sqlite import FILE_NAME
from tests.chain.building import build_chain, opened
from tests.support.node import NodeProcess, Refused, Wire, small_genesis

PAY = {"op": "transfer", "account": "alice", "to": "dora", "asset": "GOLD", "amount": "1"}


async def test_a_backup_of_a_busy_node_starts_as_a_node(tmp_path):
    genesis, copy = small_genesis(), tmp_path / "second" / "data"
    genesis["accounts"].append({"name": "dora"})
    with NodeProcess(tmp_path / "first", "--block-ms", 1, genesis=genesis) as first:
        async with Wire(first.url, "alice") as wire:
            paid = [await wire.call("submit", ops=[PAY], idempotency_key="first")]
            (first.data / "traders.key").write_text("a demo's")
            copying = asyncio.create_task(back_up(first.data, copy))
            while not copying.done():
                paid.append(await wire.call("submit", ops=[PAY]))
            height, chain = await copying, (await wire.call("info"))["chain"]
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in copy.iterdir()}
    assert modes == {FILE_NAME: 0o600, "keys.json": 0o600, "traders.key": 0o600}
    assert await asyncio.to_thread(main, ["verify", "--data", str(copy)]) == 0

    with NodeProcess(copy.parent) as second:
        async with Wire(second.url, "alice") as wire:
            assert (await wire.call("info"))["chain"] != chain
            assert await wire.call("submit", ops=[PAY], idempotency_key="first") == paid[0]
            key = json.loads((copy / "keys.json").read_text())["dora"]
            await wire.call("login", account="dora", key=key)
            gold = (await wire.call("get_account", account="dora"))["balances"]["GOLD"]["free"]
    assert int(gold) == sum(reply["height"] <= height for reply in paid)


async def test_each_restore_is_a_new_chain_that_keeps_its_keys_and_its_join_code(tmp_path):
    genesis, backup = small_genesis(operator="mint"), tmp_path / "backup"
    with NodeProcess(tmp_path / "first", "--block-ms", 1, genesis=genesis) as node:
        async with Wire(node.url, "mint") as wire:
            await wire.call("set_registration", mode="code", code="sesame-42")
            await back_up(node.data, backup)
            first = (await wire.call("info"))["chain"]
    for name in "second", "third":
        shutil.copytree(backup, tmp_path / name / "data")
    with NodeProcess(tmp_path / "second", "--block-ms", 1) as node:
        async with Wire(node.url, "alice") as wire:
            await wire.call("register", account="eve", code="sesame-42")
            with pytest.raises(Refused, match="wrong_chain"):
                await wire.call("subscribe", channel="account", account="bob", since=0, chain=first)
            second = (await wire.call("info"))["chain"]
    await back_up(node.data, tmp_path / "fourth" / "data")

    ids = []
    for name in "first", "second", "third", "fourth":
        async with opened(tmp_path / name / "data") as chain:
            ids.append(chain.id)
    assert (ids[:2], len(set(ids))) == ([first, second], 4)
    assert {each[-len(first) :] for each in ids} == {first}


@pytest.fixture
def data(tmp_path):
    build_chain(tmp_path / "data")
    return tmp_path / "data"


def test_it_never_writes_over_anything(data, tmp_path, capsys):
    command = ["backup", str(tmp_path / "copy"), "--data", str(data)]
    assert main(command) == 0
    assert "up to height 60" in capsys.readouterr().out
    assert main(command) == 1
    assert main(["backup", str(data), "--data", str(data)]) == 1
    assert capsys.readouterr().err.count("is not empty; give a new directory\n") == 2
    assert main(["backup", str(data / FILE_NAME), "--data", str(data)]) == 1
    assert "cannot back up to" in capsys.readouterr().err


def test_a_failed_backup_leaves_no_chain_behind(data, tmp_path, capsys):
    with (data / FILE_NAME).open("r+b") as file:
        file.seek(3 * 8192)
        file.write(b"\xff" * 8192)
    assert main(["backup", str(tmp_path / "copy"), "--data", str(data)]) == 1
    assert "is damaged" in capsys.readouterr().err
    assert list((tmp_path / "copy").iterdir()) == []


def test_a_directory_with_no_chain_is_named(tmp_path, capsys):
    assert main(["backup", str(tmp_path / "copy"), "--data", str(tmp_path / "nothing")]) == 1
    assert "nothing holds no chain" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []
