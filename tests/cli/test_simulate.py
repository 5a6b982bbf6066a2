import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from fairfill.cli import main

EXAMPLE_MIX = Path(__file__).parents[2] / "examples" / "mix.toml"


def simulate(capsys, *words):
    assert main(["simulate", "--json", *map(str, words)]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_same_seed_gives_the_same_bytes_in_another_process(tmp_path):
    def written(name, seed, hash_seed):
        words = [
            "simulate",
            tmp_path / name,
            "--scenario=swan",
            "--seconds=2m",
            f"--seed={seed}",
        ]
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        subprocess.run([sys.executable, "-m", "fairfill", *words], env=environment, check=True)
        return (tmp_path / name).read_bytes()

    first = written("a.jsonl.gz", 7, "1")
    assert written("b.jsonl.gz", 7, "2") == first
    assert written("c.jsonl.gz", 8, "1") != first


def test_replay_agrees_with_what_was_simulated(tmp_path, capsys):
    path = tmp_path / "swan.jsonl"
    summary = simulate(capsys, path, "--scenario", "SWAN", "--seconds", "1m60s", "--expect")
    assert (summary["global_settlements"], summary["revivals"]) == (1, 1)
    assert len(path.read_text().splitlines()) == 1 + 120
    assert main(["replay", "--check", str(path)]) == 0
    capsys.readouterr()
    assert main(["replay", "--quiet", str(path)]) == 0
    replayed = json.loads(capsys.readouterr().out)
    assert (replayed["ops"], replayed["fills"]) == (summary["ops"], summary["fills"])


def test_standard_output_holds_only_the_scenario(capsys):
    assert main(["simulate", "-", "--seconds", "3", "--traders", "5"]) == 0
    output = capsys.readouterr()
    genesis, *blocks = map(json.loads, output.out.splitlines())
    assert len(genesis["genesis"]["accounts"]) == 2 + 5
    assert len(blocks) == 3
    assert "virtual seconds" in output.err


def test_the_example_trader_trades(tmp_path, capsys):
    path = tmp_path / "dips.jsonl"
    simulate(capsys, path, "--mix", EXAMPLE_MIX, "--seconds", "5m", "--expect")
    _, *blocks = map(json.loads, path.read_text().splitlines())
    fills = [row for block in blocks for row in block["expect"]["fills"]]
    assert any(row[0] == "dip-buyer-1" and row[6] == "GOLD" for row in fills)
    assert any(row[0] == "dip-buyer-1" and row[4] == "GOLD" for row in fills)


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ("return 1 / 0", " failed: ZeroDivisionError('division by zero') ("),
        ("return [self.op('plaice')]", " gave an unreadable operation"),
        ("return [{'op': 'cancel_all', 'account': 'mint'}]", "in the name of mint"),
        ("return [self.op('cancel_all', market='\\ud800')]", "text that no block can hold"),
        ("return [self.op('cancel', order_id=1, alias='a')]", "only a node"),
        ("return self.op('cancel_all')", "must return a list"),
    ],
)
def test_a_broken_trader_is_named_and_the_old_file_survives(tmp_path, capsys, body, complaint):
    source = "from fairfill_client.traders import Trader\nclass Mine(Trader):\n"
    (tmp_path / "mine.py").write_text(f"{source}  def act(self, view): {body}\n")
    (tmp_path / "mix.toml").write_text('[[traders]]\nkind = "mine.py:Mine"\n')
    path = tmp_path / "old.jsonl"
    path.write_text("precious")
    assert main(["simulate", str(path), "--mix", str(tmp_path / "mix.toml")]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert complaint in line
    assert path.read_text() == "precious"
    assert not list(tmp_path.glob("*.part"))


@pytest.mark.parametrize(
    ("mix", "complaint"),
    [
        ('[[traders]]\nkind = "maker"\nmarket = "TIN/CORE"', "the mix names TIN/CORE"),
        ('[[traders]]\nkind = "borrower"\nmarket = "GOLD/CORE"', "cannot work in GOLD/CORE"),
        ('[[traders]]\nkind = "noise"\ncount = 0', "no trader of the mix"),
    ],
)
def test_a_mix_that_does_not_fit_the_genesis_is_refused(tmp_path, capsys, mix, complaint):
    (tmp_path / "mix.toml").write_text(mix)
    assert main(["simulate", "--mix", str(tmp_path / "mix.toml")]) == 1
    assert complaint in capsys.readouterr().err


def test_an_unwritable_file_is_one_line(tmp_path, capsys):
    assert main(["simulate", str(tmp_path / "no" / "such.jsonl")]) == 1
    assert "cannot write" in capsys.readouterr().err
