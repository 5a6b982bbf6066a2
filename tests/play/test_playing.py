"""`serve --play` on small sources."""

import asyncio
import gzip
import json
import re
import socket
import sqlite3
import time
from contextlib import closing, nullcontext
from pathlib import Path
from unittest.mock import AsyncMock, Mock

import pytest
from websockets.asyncio.client import connect

from fairfill.cli import main
from fairfill.play.launch import Playing, run_play
from fairfill.runtime.config import NodeConfig
from fairfill.store.records import FORMAT_VERSION
from fairfill.store.sqlite import SqliteStore
from tests.support.node import NodeProcess, Refused, Wire, eventually, key_of, small_genesis
from tests.support.orders import buy, place, sell

FORMATS = Path(__file__).parents[1] / "data" / "formats"
START = 1_700_000_000_000


def scenario(path, *blocks, gap_ms=100, **changes):
    lines = [{"genesis": small_genesis(time=START, **changes)}]
    lines += [{"time": START + gap_ms * n, "ops": ops} for n, ops in enumerate(blocks, 1)]
    text = "".join(json.dumps(line) + "\n" for line in lines).encode()
    path.write_bytes(gzip.compress(text) if path.suffix == ".gz" else text)
    return path


def stored(directory, version=FORMAT_VERSION, *statements):
    directory.mkdir()
    packed = (FORMATS / f"{version}.sqlite.gz").read_bytes()
    (directory / "chain.sqlite").write_bytes(gzip.decompress(packed))
    with closing(sqlite3.connect(directory / "chain.sqlite", isolation_level=None)) as database:
        for statement in statements:
            database.execute(statement)
    return directory


def by_id(op, number, **fields):
    return {"op": op, "account": "alice", "order_id": number, **fields}


async def verifies(node):
    assert node.stop() == 0
    return await asyncio.to_thread(main, ["verify", "--data", str(node.data)]) == 0


async def test_blocks_wait_for_a_subscriber_keep_their_pace_and_the_clock_goes_on(tmp_path):
    source = scenario(tmp_path / "run.jsonl.gz", [sell(5, 1)], [], [buy(5, 1)], gap_ms=60_000)
    with NodeProcess(tmp_path, "--play", source, "--speed", 200) as node:
        async with Wire(node.url) as wire:
            await asyncio.sleep(1.2)
            assert (await wire.call("info"))["height"] == 0
            subscribed = time.monotonic()
            await wire.call("subscribe", channel="blocks")
            await eventually(lambda: len(wire.stream("blocks")) >= 3)
            assert time.monotonic() - subscribed > 1.6
            await wire.call("register", account="guest")
    times = [block["time"] - START for block in wire.stream("blocks")]
    assert times[:3] == [60_000, 120_000, 180_000] and 180_000 < times[3] < 190_000


async def test_a_recorded_cancel_or_amend_finds_its_own_order(tmp_path):
    legs = [{"price": "30"}, {"price": "market", "stop_loss": "1"}]
    pair = {"op": "place_oco", "account": "alice", "market": "GOLD/CORE", "side": "sell"}
    source = scenario(
        tmp_path / "run.jsonl",
        [sell(5, 1), sell(10, 1), sell(20, 1), by_id("amend", 3, price="21")],
        [buy(5, 1), pair | {"amount": "1", "legs": legs}],
        # The first has filled, and by now its id is that of another of alice's orders.
        [by_id("cancel", 1), by_id("cancel", 2), by_id("cancel", 6)],
    )
    with NodeProcess(tmp_path, "--play", source, "--manual-blocks") as node:
        async with Wire(node.url, "alice") as wire:
            await wire.block(sell(99, 1))
            await wire.block()
            await wire.block()
            orders = (await wire.call("get_account", account="alice"))["orders"]
            assert sorted(order["price"] for order in orders) == ["21", "99"]
            assert (await wire.call("advance", time=START + 999))["height"] == 4
        assert await verifies(node)


async def test_a_visitor_can_spoil_recorded_orders_but_not_take_a_recorded_name(tmp_path):
    late = [{"op": "register", "account": "late"}, buy(5, 1, "late", tif="fok")]
    source = scenario(tmp_path / "run.jsonl", [sell(5, 1)], [], late)
    with NodeProcess(tmp_path, "--play", source, "--manual-blocks", "--from-height", 1) as node:
        async with Wire(node.url, "carol") as wire:
            with pytest.raises(Refused, match="opens that account at height 3"):
                await wire.call("register", account="late")
            await wire.block(buy(5, 1, "carol"))
            await wire.block()
        assert "1 recorded operations that succeeded then were refused" in node.output()
        assert await verifies(node)


@pytest.mark.parametrize("is_kept", [True, False])
async def test_catching_up_syncs_each_block_of_a_kept_chain(tmp_path, monkeypatch, is_kept):
    source = scenario(tmp_path / "run.jsonl", [sell(5, 1)], [], [])
    commit, synced = SqliteStore.commit, {}

    async def watched(store, written):
        (level,) = store._writer.execute("PRAGMA synchronous").fetchone()
        synced[written.block.height] = level == 2
        await commit(store, written)

    monkeypatch.setattr(SqliteStore, "commit", watched)
    monkeypatch.setattr("fairfill.play.launch._serve", AsyncMock())
    config = NodeConfig(location=tmp_path / "data", port=0)
    await run_play(config, Playing(str(source), 1, 2, is_kept), lambda _: nullcontext(Mock()))
    assert synced[1] == synced[2] == is_kept


async def test_a_running_nodes_keys_and_join_code_still_work(tmp_path):
    genesis = small_genesis(operator="mint")
    with NodeProcess(tmp_path / "live", "--block-ms", 5, genesis=genesis) as live:
        async with Wire(live.url, "mint") as wire:
            await wire.call("set_registration", mode="code", code="tulip")
            await wire.call("register", account="dora", key=key_of("dora"), code="tulip")
            last = (await wire.call("set_key", account="alice", key=key_of("new")))["height"]
        flags = "--play", live.data, "--speed", "max", "--block-ms", 5
        with NodeProcess(tmp_path, *flags) as node:
            async with Wire(node.url) as wire:
                with pytest.raises(Refused, match="key_in_use"):
                    await wire.call("register", account="thief", key=key_of("dora"))
                await wire.call("subscribe", channel="blocks")
                await eventually(lambda: len(wire.stream("blocks")) >= last)
                await wire.call("login", account="dora", key=key_of("dora"))
                await wire.call("login", account="alice", key=key_of("new"))
                with pytest.raises(Refused, match="wrong_code"):
                    await wire.call("register", account="guest")
                await wire.call("register", account="guest", code="tulip")
            assert await verifies(node)


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
async def test_every_format_plays_to_its_own_hash(tmp_path, version):
    facts = json.loads((FORMATS / f"{version}.json").read_text())
    flags = "--play", stored(tmp_path / "old", version), "--from-height", facts["height"] - 1
    with NodeProcess(tmp_path, *flags, "--manual-blocks") as node:
        async with Wire(node.url, "ann") as wire:
            assert await wire.call("advance") == {"height": facts["height"], "hash": facts["hash"]}
        assert await verifies(node)


async def test_a_visitor_of_an_old_chain_has_todays_orders(tmp_path):
    with NodeProcess(tmp_path, "--play", stored(tmp_path / "old", 1), "--manual-blocks") as node:
        async with Wire(node.url, "ann") as wire:
            market = "{base}/{quote}".format_map((await wire.call("info"))["markets"][0])
            (result,) = await wire.block(
                place("ann", "sell", "market", market, amount=1, trail="0.5")
            )
            await wire.block()
        assert result["ok"] and await verifies(node)


async def test_the_log_tells_which_readers_kept_up(tmp_path):
    blocks = [[sell(5, 1), buy(5, 1)] * 100] * 100
    flags = "--play", scenario(tmp_path / "run.jsonl", *blocks), "--speed", 10, "--binance-port", 0
    with NodeProcess(tmp_path, *flags) as node:
        port = int(re.search(r"dialect is at \S+:(\d+)", node.output())[1])
        tcp = socket.create_connection(("127.0.0.1", port))
        options = {"sock": tcp, "proxy": None, "close_timeout": 0}
        async with Wire(node.url) as quick, Wire(node.url) as leaver:
            await quick.call("subscribe", channel="blocks")
            async with connect(f"ws://127.0.0.1:{port}/ws/goldcore@trade", **options) as stalled:
                sockets = quick.socket, leaver.socket, stalled
                ports = [each.local_address[1] for each in sockets]
                await eventually(lambda: quick.stream("blocks"))
                await leaver.socket.close()
                await eventually(lambda: node.output().count(" behind") == 3)
    pattern = (
        r":{} on the (\w+) port was at most (\d+) blocks? \(.* s\) behind, at height (\d+)(.*)"
    )
    quick, leaver, stalled = (re.search(pattern.format(p), node.output()).groups() for p in ports)
    assert (quick[0], quick[3]) == ("native", "") and int(quick[1]) < int(stalled[1])
    assert "it had closed by height" in leaver[3]
    assert (stalled[0], *stalled[2:]) == ("Binance", "100", "; it has not caught up")
    assert int(stalled[1]) > 70


def cut(path, count):
    path.write_bytes(path.read_bytes()[:-count])
    return path


BLOCKS = [[sell(n, 1)] for n in range(1, 2_000)]
DELETE = "DELETE FROM blocks WHERE height"
BAD_SOURCES = {
    "line 2000: not one JSON object": lambda at: cut(scenario(at / "a.jsonl", *BLOCKS), 9),
    r"from line \d+: it is damaged": lambda at: cut(scenario(at / "a.gz", *BLOCKS), 2_000),
    "No such file": lambda at: at / "missing",
    "holds no chain": lambda at: at,
    "is pruned up to height 5": lambda at: stored(at / "a", 2, f"{DELETE} < 5"),
    "height 7 is missing": lambda at: stored(at / "a", 2, f"{DELETE} = 7"),
    "height 10 is missing": lambda at: stored(at / "a", 2, f"{DELETE} > 9"),
    "height 8 is damaged": lambda at: stored(
        at / "a", 2, "UPDATE blocks SET body = substr(body, 2) WHERE height = 8"
    ),
    "height.*is damaged": lambda at: cut(stored(at / "a") / "chain.sqlite", 40_000),
}


@pytest.fixture
def serve(monkeypatch):
    """In this process, whose log and signals stay as they are."""
    monkeypatch.setattr("fairfill.cli.serve.prepare_process", Mock())
    monkeypatch.setattr("fairfill.cli.serve.signal", Mock())
    return lambda *flags: main(["serve", "--port", "0", *map(str, flags)])


@pytest.mark.parametrize("cause", BAD_SOURCES)
def test_a_bad_source_is_refused_before_there_is_a_chain(tmp_path, capsys, serve, cause):
    source, data = BAD_SOURCES[cause](tmp_path), tmp_path / "new"
    assert serve("--play", source, "--data", data) == 1
    assert re.search(cause, capsys.readouterr().err) and not data.exists()


def test_flags_that_do_not_fit_are_refused(tmp_path, capsys, serve):
    source = str(stored(tmp_path / "old"))
    for flags, cause in {
        ("--data", source): "holds a chain already",
        ("--preset", "spot"): "leave out --preset",
        ("--from-height", "99999"): "past the last block",
    }.items():
        assert serve("--play", source, *flags) == 1
        assert cause in capsys.readouterr().err
