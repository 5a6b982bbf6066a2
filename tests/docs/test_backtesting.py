"""Runs the page on backtests, and holds it to what it claims."""

import csv
import json
import re
import shlex
import subprocess
from pathlib import Path

import pytest

from tests.support.node import FAIRFILL

PAGE = (Path(__file__).parents[2] / "docs/backtesting.md").read_text("utf-8")


def blocks(language):
    return "".join(re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL))


@pytest.mark.slow
def test_the_page_runs_and_names_every_result(tmp_path):
    (tmp_path / "bot.py").write_text(blocks("python"))
    commands = blocks("sh").replace("--seeds 20", "--seeds 2")
    script = f'fairfill() {{ {shlex.join(FAIRFILL)} "$@"; }}\n{commands}'
    printed = subprocess.check_output(["sh", "-ec", script], cwd=tmp_path, text=True)

    run = json.loads((tmp_path / "run.json").read_text())
    score = run["accounts"]["chaser"]
    assert score["fills"] and float(score["fees"]) == pytest.approx(float(score["volume"]) / 1000)
    assert f"last hash {run['hash'][:16]}" in printed and "of 2 seeds made a profit" in printed
    with (tmp_path / "fills.csv").open() as fills:
        assert len(list(csv.DictReader(fills))) == score["fills"]
    assert all(f"`{name}`" in PAGE for name in [*run, *score])
    assert "Inventory, BTC" in (tmp_path / "bot.html").read_text()
    assert "Each seed" in (tmp_path / "seeds.html").read_text()
