"""Runs the page that compares two rules, and holds it to what it claims."""

import json
import re
import shlex
import subprocess
from collections import Counter
from pathlib import Path

import pytest

from fairfill.cli import main
from fairfill.engine import Engine
from fairfill.engine.refusals import Refusal
from fairfill.files.scenario import open_scenario
from tests.support.node import FAIRFILL

PAGE = (Path(__file__).parents[2] / "docs/comparing-rules.md").read_text("utf-8")
BLOCKS = dict(re.findall(r"```(\w+)\n(.*?)```", PAGE, re.DOTALL))


def test_the_page_gives_each_traders_loss_under_both_rules(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("market.toml").write_text(BLOCKS["toml"])
    script = f'fairfill() {{ {shlex.join(FAIRFILL)} "$@"; }}\n{BLOCKS["sh"]}'
    subprocess.run(["sh", "-ec", script], check=True)

    exec(BLOCKS["python"], names := {})

    table = names["table"]
    assert list(table.sum()) == pytest.approx([0, 0], abs=0.001)
    assert (table.abs().max() > 0.05).all()
    assert (table.bsip35 - table.cap4).abs().max() > 0.01


def test_another_ratio_does_not_send_cancels_to_the_wrong_orders(tmp_path):
    def refusals(path):
        with open_scenario(path) as (genesis, blocks):
            engine = Engine(genesis)
            results = [r for block in blocks for r in engine.run_block(block.time, block.ops)[0]]
        return Counter(result.reason for result in results if isinstance(result, Refusal))

    assert main(["simulate", str(tmp_path / "first.jsonl"), "--seconds", "5m"]) == 0
    first, *blocks = (tmp_path / "first.jsonl").read_text().splitlines()
    genesis = json.loads(first)
    genesis["genesis"]["assets"][1]["maintenance_ratio"] = "1.8"
    (tmp_path / "second.jsonl").write_text("\n".join([json.dumps(genesis), *blocks]))

    before, after = (refusals(tmp_path / name) for name in ("first.jsonl", "second.jsonl"))

    assert "order_id" not in "".join(blocks)
    assert after["ratio_too_low"] > before["ratio_too_low"]
    assert after["unknown_order"] < before["unknown_order"] + 50
