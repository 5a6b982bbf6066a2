import codecs
import gzip
import json
import re
from pathlib import Path

import pytest

from fairfill.cli import main
from fairfill.engine import COMPILED
from tests.support.random_ops import RandomFlow

MANUAL = (Path(__file__).parents[2] / "docs/scenarios.md").read_text()
SCENARIO = re.search(r"```jsonl\n(.*?)```", MANUAL, re.DOTALL)[1]
PRINTED = re.search(r"\$ fairfill replay first.jsonl\n(.*?)```", MANUAL, re.DOTALL)[1]
GENESIS = SCENARIO.splitlines(keepends=True)[0]


@pytest.fixture
def replay(tmp_path, capsys, monkeypatch):
    """Returns the exit code, the output and the errors."""
    monkeypatch.chdir(tmp_path)

    def run(content, *flags):
        Path("s.jsonl").write_bytes(content.encode() if isinstance(content, str) else content)
        return main(["replay", "s.jsonl", *flags]), *capsys.readouterr()

    return run


def expecting(expect):
    return SCENARIO.replace('{"ok": [true]}', json.dumps(expect))


def test_the_manuals_example_prints_what_the_manual_says(replay):
    assert replay(SCENARIO) == (0, PRINTED, "")
    assert replay(SCENARIO, "--check") == (0, PRINTED, "")


@pytest.mark.parametrize(
    "saved",
    [
        gzip.compress(SCENARIO.encode()),
        codecs.BOM_UTF8 + SCENARIO.replace("\n", "\r\n\r\n").encode(),
        SCENARIO.encode("utf-16"),
        SCENARIO.rstrip(),
        SCENARIO.replace('"sell"', '"SELL"').replace("CORE", "core").replace('"ops"', '"Ops"'),
        SCENARIO.replace('"1.5"', "1.5").replace('"10"', "10").replace("1000", '"1000"'),
    ],
    ids=["gzip", "bom-crlf", "utf-16", "no-last-newline", "letter-case", "numbers"],
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(replay, saved):
    assert replay(saved, "--check") == (0, PRINTED, "")


def test_quiet_prints_only_the_totals(replay):
    code, out, _ = replay(SCENARIO, "--quiet")
    totals = json.loads(out)
    assert (code, totals.pop("cpu_seconds") >= 0) == (0, True)
    assert totals == {"ops": 2, "fills": 1, "compiled": COMPILED}


@pytest.mark.parametrize(
    ("expect", "difference"),
    [
        ({"ok": [False]}, "ok[0]: got true, want false"),
        ({"fills": []}, 'fills[0]: got ["bob","limit","taker","6.00","USD","4","CORE"], want noth'),
        ({"state": {"orders": {"ask": "7"}}}, 'state.orders.ask: got "6", want "7"'),
        ({"state": {"orders": {"ask": 6}}}, "state.balances: got {"),
        ({"fils": []}, "fils: got nothing, want []"),
    ],
)
def test_check_stops_at_the_first_difference_and_shows_it(replay, expect, difference):
    code, _, err = replay(expecting(expect), "--check", "--quiet")
    assert code == 1
    assert err.startswith(f"fairfill: s.jsonl line 3: {difference}")


def test_check_says_why_an_operation_was_refused(replay):
    _, _, err = replay(SCENARIO.replace('"amount": "4"', '"amount": "40"'), "--check")
    assert "ok[0]: got false, want true (refused as insufficient_balance: " in err


def test_a_check_of_nothing_does_not_pass(replay):
    code, _, err = replay(expecting(None), "--check")
    assert (code, err) == (1, "fairfill: s.jsonl has no `expect` to check against\n")


def test_an_unreadable_operation_is_refused_and_explained(replay):
    code, out, err = replay(SCENARIO.replace('"price": "2"', '"prize": "2"'))
    assert (code, json.loads(out.splitlines()[1])["ok"]) == (0, [False])
    assert err == "s.jsonl line 3: ops[0]: unknown field 'prize'; did you mean 'price'?\n"


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("\n", "s.jsonl is empty"),
        ('{"time": 1}', "line 1: `assets` is missing"),
        (GENESIS.replace('"base": "CORE"', '"base": "CORN"'), r"line 1: markets\[0\].base: no "),
        (GENESIS + '{"time": 1', "line 2: not one JSON object"),
        (GENESIS + '{"ops": []}', "line 2: `time` is missing"),
        (GENESIS + '{"time": 5}\n{"time": 4}', "line 3: time 4 is before 5"),
        (gzip.compress(SCENARIO.encode())[:-20], "cannot read s.jsonl"),
        (b"\xff\x01\x00", "not UTF-8 text"),
    ],
    ids=["empty", "no-genesis", "genesis", "json", "no-time", "backwards", "cut-gzip", "binary"],
)
def test_a_broken_file_gets_one_line_that_names_the_place(replay, content, complaint):
    code, _, err = replay(content)
    assert (code, err.count("\n")) == (1, 1)
    assert re.search(complaint, err)


def test_a_missing_file_is_named(tmp_path, capsys):
    assert main(["replay", str(tmp_path / "gone.jsonl")]) == 1
    assert "gone.jsonl: No such file" in capsys.readouterr().err


@pytest.mark.parametrize("seed", range(6))
def test_what_replay_prints_serves_as_expect(replay, seed):
    flow = RandomFlow(seed)
    blocks = [dict(zip(("time", "ops"), flow.next_block(), strict=True)) for _ in range(40)]

    def scenario():
        return "\n".join(map(json.dumps, [{"genesis": flow.genesis}, *blocks]))

    _, out, _ = replay(scenario())
    for block, line in zip(blocks, out.splitlines(), strict=True):
        block["expect"] = json.loads(line)
    assert replay(scenario(), "--check") == (0, out, "")


def test_a_refusal_is_explained_on_standard_error(replay):
    code, out, err = replay(SCENARIO.replace('"amount": "4"', '"amount": "40"'))
    assert (code, json.loads(out.splitlines()[1])["ok"]) == (0, [False])
    assert re.fullmatch(r"s.jsonl line 3: ops\[0\]: .*80.00 USD.*\n", err)
