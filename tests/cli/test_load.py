"""`fairfill load` against real nodes, well and unwell."""

import asyncio
import json
import re
import signal
import socket
import subprocess
from contextlib import contextmanager

import pytest

from fairfill.cli import main
from tests.support.node import (
    FAIRFILL,
    PATIENCE_SECONDS,
    NodeProcess,
    Wire,
    eventually,
    fairfill,
    small_genesis,
)

DAWDLER = """
import time
from fairfill_client.traders import Trader

class Dawdler(Trader):
    def act(self, view):
        print("thinking")
        time.sleep(0.3)
        return [self.op("cancel", order_id=10**15)]

class Broken(Trader):
    def act(self, view):
        return 1 / 0
"""


@pytest.fixture(scope="module")
def target(tmp_path_factory):
    with NodeProcess(tmp_path_factory.mktemp("node")) as node:
        yield node


def load(url, *flags):
    done = fairfill("load", url, "--json", *flags)
    assert "Traceback" not in done.stderr
    return done, json.loads(done.stdout)


def refusal(capfd, *arguments):
    assert main(["load", *map(str, arguments)]) == 1
    out, err = capfd.readouterr()
    assert out == ""
    assert err.count("\n") == 1
    return err


@contextmanager
def running(url, *flags):
    command = [*FAIRFILL, "load", url, "--json", *map(str, flags)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


async def until_trading(url):
    async with Wire(url) as wire:
        await wire.call("subscribe", channel="trades", market="GOLD/CORE")
        await eventually(lambda: wire.stream("trades"), "a trade")


def result_of(process):
    out, err = process.communicate(timeout=PATIENCE_SECONDS)
    assert b"Traceback" not in err
    return json.loads(out), err.decode()


def mix_of(directory, kind):
    (directory / "mine.py").write_text(DAWDLER)
    (directory / "mix.toml").write_text(f'[[traders]]\nkind = "mine.py:{kind}"\n')
    return directory / "mix.toml"


async def test_the_same_run_twice_sends_what_it_promises_and_the_chain_holds_it(target):
    async with Wire(target.url) as wire:
        first = (await wire.call("info"))["height"]
        runs = [load(target.url, "--seconds", 1, "--rate", 333.4, "--seed", 7) for _ in range(2)]
        heights = range(first + 1, (await wire.call("info"))["height"] + 1)
        blocks = [await wire.call("get_block", height=height) for height in heights]
        ranked = await wire.call("get_standings")

    assert {row["account"] for row in ranked["items"]}.isdisjoint(
        op["account"] for block in blocks for op in block["ops"]
    )
    for done, result in runs:
        assert (done.returncode, result["ok"]) == (0, True)
        assert result["sent"] == result["acknowledged"] == 333
        assert 0 < result["rate"] <= 333
        for latency in (result["latency_ms"], result["stream_latency_ms"]):
            assert 0 < latency["p50"] <= latency["p99"] <= latency["max"]
        assert result["checks"]["accounts"] == 100
    assert sum(op["op"] != "register" for block in blocks for op in block["ops"]) == 666


async def test_workers_share_the_load_and_can_leave_no_order_behind(tmp_path):
    flags = ("--workers", 2, "--traders", 21, "--connections", 5, "--subscribers", 3)
    with NodeProcess(tmp_path) as node:
        done, result = load(node.url, "--seconds", 0.5, "--rate", 1002, "--cancel-at-end", *flags)
        async with Wire(node.url) as wire:
            book = await wire.call("get_book", market="GOLD/CORE")

    assert done.returncode == 0
    assert (result["sent"], result["acknowledged"], result["checks"]["accounts"]) == (501, 501, 21)
    assert book["bids"] == book["asks"] == []


async def test_a_node_frozen_for_a_second_shows_in_the_percentiles(target):
    with running(target.url, "--seconds", 4, "--rate", 300, "--max-p99", 500) as process:
        await until_trading(target.url)
        target.process.send_signal(signal.SIGSTOP)
        await asyncio.sleep(1)
        target.process.send_signal(signal.SIGCONT)
        result, errors = result_of(process)

    assert result["sent"] == result["acknowledged"] == 1200
    # A closed loop would have met the freeze once for each connection, and hidden it.
    assert result["latency_ms"]["p99"] > 900
    assert result["latency_ms"]["p90"] > 500
    assert result["stream_latency_ms"]["p99"] > 900
    assert process.returncode == 1
    assert "above --max-p99 500" in errors


def test_a_slow_generator_owns_up_and_its_delay_is_in_the_latency(target, tmp_path):
    flags = ("--traders", 2, "--rate", 40, "--seconds", 0.5)
    done, result = load(target.url, "--mix", mix_of(tmp_path, "Dawdler"), *flags)

    assert result["sent"] == 20
    assert result["generator"]["fell_behind"]
    assert result["latency_ms"]["max"] >= result["generator"]["lag_ms"]["max"] > 500
    assert result["refused"]["unknown_order"] >= 2
    assert "thinking" in done.stderr
    assert "the generator fell behind" in done.stderr


def test_a_mistake_in_a_users_trader_is_named(target, tmp_path):
    done, _ = load(target.url, "--mix", mix_of(tmp_path, "Broken"))

    assert done.returncode == 1
    assert re.search(r"broken-1 failed: ZeroDivisionError.*mine\.py:\d+", done.stderr)


def test_with_the_oracles_key_a_crash_brings_margin_calls_into_the_report(tmp_path):
    report = tmp_path / "report.html"
    with NodeProcess(tmp_path) as node:
        flags = ("--keys", node.data / "keys.json", "--scenario", "crash", "--report", report)
        done = fairfill("load", node.url, "--seconds", 4, *flags)

    assert done.returncode == 0, done.stderr
    assert re.search(r"crash, seed 1: [\d,]+ trades, [1-9][\d,]* margin call", done.stdout)
    page = report.read_text()
    titles = re.findall(r'<svg [^>]*aria-label="(\w+)', page)
    assert titles == ["Throughput", "Acknowledgement", "Price", "Margin", "Latency"]
    assert not re.search(r"<script|<link|src=|href=|url\(", page)


async def test_a_node_that_dies_leaves_a_partial_result(tmp_path):
    report = tmp_path / "report.html"
    with (
        NodeProcess(tmp_path) as node,
        running(node.url, "--seconds", 600, "--report", report) as p,
    ):
        await until_trading(node.url)
        node.process.send_signal(signal.SIGSTOP)
        await asyncio.sleep(0.5)
        node.kill()
        result, errors = result_of(p)

    assert p.returncode == 1
    assert result["unanswered"] > 0
    assert result["acknowledged"] + result["unanswered"] == result["sent"] < result["planned"]
    assert "lost the node" in errors
    assert "never answered" in report.read_text()


async def test_ctrl_c_ends_with_a_checked_result(target):
    with running(target.url, "--seconds", 600) as process:
        await until_trading(target.url)
        process.send_signal(signal.SIGINT)
        result, _ = result_of(process)

    assert process.returncode == 130
    assert 0 < result["sent"] == result["acknowledged"] < result["planned"]
    assert result["checks"]["accounts"] == 100


def test_find_max_stops_at_a_rate_limit_and_names_it(tmp_path):
    with NodeProcess(tmp_path, "--ops-per-second", 20, "--block-ms", 10) as node:
        flags = ("--traders", 4, "--seconds", 0.1, "--max-p99", 60_000)
        done, result = load(node.url, "--find-max", "--rate", 200, *flags)
        limited, over = load(node.url, "--rate", 3000, *flags)

    steps = result["find_max"]["steps"]
    assert [step["target_rate"] for step in steps[:2]] == [200, 400]
    held = max(step["target_rate"] for step in steps if step["held"])
    assert result["find_max"]["rate"] == result["target_rate"] == held
    assert min(step["target_rate"] for step in steps if not step["held"]) <= held * 1.1
    assert done.returncode == 0
    assert "ops_per_second" in done.stderr
    assert limited.returncode == 1
    assert over["acknowledged"] + over["rejected"]["rate_limited"] == over["sent"] == 300
    assert "ops_per_second" in limited.stderr


def test_find_max_fails_when_no_rate_holds(target):
    done, result = load(target.url, "--find-max", "--rate", 40, "--seconds", 0.2, "--max-p99", 0.01)

    assert (done.returncode, result["find_max"]["rate"]) == (1, None)
    assert "no rate held" in done.stderr


def test_a_node_that_is_not_there_or_says_nothing_is_named(capfd):
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        assert "cannot connect" in refusal(capfd, address)
        silent.listen()
        assert "did not answer in 0.2 s" in refusal(capfd, address, "--timeout", 0.2)


@pytest.mark.parametrize(
    ("flags", "genesis", "complaint"),
    [
        (["--manual-blocks"], None, "--manual-blocks"),
        ([], {k: v for k, v in small_genesis().items() if k != "faucet"}, "no faucet"),
        (["--registrations-per-day", 99], None, "99 registrations a day"),
    ],
)
def test_an_unfit_node_is_refused_at_once(tmp_path, capfd, flags, genesis, complaint):
    with NodeProcess(tmp_path, *flags, genesis=genesis) as node:
        assert complaint in refusal(capfd, node.url)


def test_flags_that_cannot_work_are_refused_before_any_load(target, tmp_path, capfd):
    (tmp_path / "wrong.json").write_text('{"oracle": "not-the-key-of-the-oracle"}')
    (tmp_path / "other.json").write_text('{"stranger": "not-the-key-of-the-oracle"}')
    for flags, complaint in [
        (["--report", tmp_path / "nowhere" / "r.html"], "there is no directory"),
        (["--keys", tmp_path / "absent.json"], "missing"),
        (["--keys", tmp_path / "other.json"], "none of this node's feeders"),
        (["--keys", tmp_path / "wrong.json"], "cannot log in as oracle"),
        (["--mix", tmp_path / "absent.toml"], "cannot read"),
        (["--ops-per-submit", 1001], "submit_ops_max"),
        (["--traders", 1001, "--connections", 1], "raise --connections"),
        (["--traders", 2, "--connections", 3], "--subscribers"),
        (["--traders", 2, "--workers", 3], "--workers"),
    ]:
        assert complaint in refusal(capfd, target.url, *flags)


@pytest.mark.parametrize("flag", ["--rate=0", "--rate=nan", "--seconds=-1", "--traders=1.5"])
def test_a_bad_number_is_a_usage_error(target, capfd, flag):
    with pytest.raises(SystemExit, match="2"):
        main(["load", target.url, flag])

    assert flag.partition("=")[0] in capfd.readouterr().err.splitlines()[-1]
