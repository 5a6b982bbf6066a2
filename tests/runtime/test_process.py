"""A real node meets signals, a failing disk, and a directory or port that is taken."""

import asyncio
import resource
import signal
import socket
import sys

import pytest
from websockets.exceptions import ConnectionClosed

from fairfill.server.methods import history as history_methods
from fairfill.store.sqlite import SqliteStore
from fairfill.wire import requests
from tests.chain.building import call_on, opened, run_sql
from tests.support.node import NodeProcess, Refused, Wire, eventually, fairfill, small_genesis

# SQLite then fails exactly as it does on a full disk, which a test cannot make without root.
WITH_A_SMALL_DISK = """
import sys
from fairfill.cli import main
from fairfill.store.sqlite import SqliteStore
prepare = SqliteStore._prepare
def prepare_small(store):
    prepare(store)
    store._writer.execute("PRAGMA max_page_count = 18")
SqliteStore._prepare = prepare_small
sys.exit(main())
"""
PAY = {"op": "transfer", "account": "alice", "to": "mint", "asset": "GOLD", "amount": "1"}


async def paid_in(data):
    async with opened(data) as chain:
        return chain.state.accounts["mint"].free(chain.state.assets["GOLD"])


def complaint(output):
    assert "Traceback" not in output
    (line,) = [line for line in output.splitlines() if line.startswith("fairfill: ")]
    return line


def limit_file_size():
    resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000))


@pytest.mark.parametrize("fault", ["full", "failing"])
async def test_a_write_that_fails_stops_the_node_and_loses_nothing(tmp_path, fault):
    limit = limit_file_size if fault == "failing" else None
    node = NodeProcess(tmp_path, "--block-ms", 1, genesis=small_genesis(), preexec_fn=limit)
    if fault == "full":
        node.command[:3] = [sys.executable, "-c", WITH_A_SMALL_DISK]
    acknowledged = 0
    with node:
        async with Wire(node.url, "alice") as wire:
            with pytest.raises(Refused) as refused:
                while True:
                    await wire.call("submit", ops=[PAY], idempotency_key=f"k{acknowledged}")
                    acknowledged += 1
            await wire.reader
        assert refused.value.reason == "outcome_unknown"
        assert (wire.socket.close_code, node.process.wait(60)) == (1011, 1)
    remedy = "is full; free some space" if fault == "full" else "check the disk, its free space"
    assert remedy in complaint(node.output())
    assert await paid_in(node.data) == acknowledged > 0


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
async def test_a_signal_answers_or_refuses_all_that_is_queued(tmp_path, number):
    flags = "--block-ms", 20, "--block-ops-max", 1
    with NodeProcess(tmp_path, *flags, genesis=small_genesis()) as node:
        async with Wire(node.url, "alice") as wire:
            replies = [await wire.send("submit", ops=[PAY]) for _ in range(1_000)]
            await wire.call("info")
            await replies[0]
            node.process.send_signal(number)
            outcomes = await asyncio.gather(*replies, return_exceptions=True)
            await wire.reader
        assert (wire.socket.close_code, node.process.wait(60)) == (1001, 0)
    assert not any(isinstance(outcome, ConnectionClosed) for outcome in outcomes)
    assert {o.reason for o in outcomes if isinstance(o, Refused)} == {"shutting_down"}
    assert await paid_in(node.data) == sum(isinstance(outcome, dict) for outcome in outcomes)
    async with opened(node.data) as chain:
        assert chain.snapshot == chain.head
    assert "Traceback" not in node.output()


async def test_a_node_prunes_by_itself_and_starts_again_after_a_kill(tmp_path):
    flags = "--block-ms", 5, "--retain-days", 0.2 / 86_400
    with NodeProcess(tmp_path, *flags, genesis=small_genesis()) as node:
        async with Wire(node.url, "alice") as wire:

            async def pay_until_pruned():
                heights.append((await wire.call("submit", ops=[PAY]))["height"])
                return (await wire.call("info"))["oldest_height"] > heights[0]

            heights = []
            await eventually(pay_until_pruned)
            with pytest.raises(Refused) as refused:
                await wire.call("subscribe", channel="account", account="mint", since=0)
            assert refused.value.reason == "too_old"
    assert await paid_in(node.data) == len(heights)
    async with opened(node.data) as chain:
        assert (
            await history_methods.get_block(call_on(chain), requests.GetBlockParams(heights[-1]))
        )["ops"]


async def test_damaged_history_is_logged_and_never_sent(data, tmp_path):
    run_sql(
        data, "UPDATE history SET data = flip(data) WHERE topic = 'account:ann' AND height = 20"
    )
    with NodeProcess(tmp_path, "--manual-blocks") as node:
        async with Wire(node.url) as wire:
            with pytest.raises(Refused) as refused:
                await wire.call("get_orders", account="ann", after=0, limit=1_000)
            await wire.call("subscribe", channel="account", account="ann", since=0)
            await wire.reader
    assert (refused.value.reason, wire.socket.close_code) == ("store_error", 1013)
    assert 0 < wire.stream("account")[-1]["height"] <= 10
    assert node.output().count("the history of account:ann at height 20 is damaged; restore") == 2


def test_a_damaged_block_stops_the_start_in_one_line(data):
    run_sql(data, "UPDATE blocks SET body = flip(body) WHERE height = 55")
    node = fairfill("serve", "--data", data, "--port", 0)
    assert (node.returncode, node.stdout) == (1, "")
    assert node.stderr == (
        "fairfill: the block at height 55 is damaged; restore the chain from a backup\n"
    )


async def test_a_second_node_on_a_directory_is_refused(tmp_path):
    first = SqliteStore(tmp_path)
    second = fairfill("serve", "--data", tmp_path, "--port", 0)
    await first.close()
    assert second.returncode == 1
    assert "in use by another node; stop it, or choose another --data" in complaint(second.stderr)


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        node = fairfill("serve", "--data", tmp_path, "--port", port)
    assert node.returncode == 1
    assert f"port {port} on 127.0.0.1 is in use; stop what holds it" in complaint(node.stderr)


async def test_every_commit_is_synced(tmp_path):
    store = SqliteStore(tmp_path)
    settings = [
        store._writer.execute(f"PRAGMA {n}").fetchone() for n in ("journal_mode", "synchronous")
    ]
    await store.close()
    assert settings == [("wal",), (2,)]
