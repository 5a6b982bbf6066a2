"""The page's new method, channel and route, added to a copy of the source."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from textwrap import indent
from urllib.request import urlopen

import pytest

from tests.binance.venue import Venue
from tests.support.node import FAIRFILL, Wire
from tests.support.orders import buy, sell

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs/extending.md").read_text("utf-8")
ADDITION = r"goes in `(\S+?)`(?:, before (``?)(.+?)\2)?:\n\n```\w+\n((?s:.*?))```"
# These fail for a method, a channel or a route that lacks one of its parts.
GUARDS = (
    *("tests/docs/test_protocol.py", "tests/benchmarks/test_scaling.py"),
    *("tests/client/test_sync.py", "tests/client/test_random_flow.py"),
)


def follow_the_page(root):
    additions = re.findall(ADDITION, PAGE)
    assert 2 * len(additions) == PAGE.count("```")
    for name, _, before, code in additions:
        text = (root / name).read_text("utf-8")
        if before:
            line = re.search(rf"(?m)^( *){re.escape(before)}", text)
            text = text[: line.start()] + indent(code, line[1]) + text[line.start() :]
        (root / name).write_text(text if before else f"{text}\n\n{code}", "utf-8")


@pytest.fixture
def extended(tmp_path):
    """The environment that runs the copy."""
    unneeded = shutil.ignore_patterns("node_modules", "data", "__pycache__", "*.png")
    for folder in "node", "clients", "benchmarks", "docs", "tests":
        shutil.copytree(ROOT / folder, tmp_path / folder, ignore=unneeded)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    follow_the_page(tmp_path)
    return os.environ | {"PYTHONPATH": f"{tmp_path}/node{os.pathsep}{tmp_path}/clients"}


async def test_they_work(tmp_path, extended):
    with Venue(tmp_path / "venue", "--manual-blocks", env=extended) as node:
        command = [*FAIRFILL, "watch", node.url, "turnover", "GOLD/CORE", "--count", "2"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, env=extended) as watch:
            assert json.loads(watch.stdout.readline())["snapshot"]
            async with Wire(node.url, "alice", "bob") as wire:
                await wire.block(sell(2, 5), buy(2, 1), buy(2, 2))
                assert await wire.call("count_orders", account="alice") == {"orders": 1}
            assert json.loads(watch.stdout.readline())["amount"] == "3"
        assert await node.ok("GET tradeCount", symbol="GOLDCORE") == {"count": 2}
        with urlopen(f"{node.http}/asyncapi.json") as response:
            assert {"count_orders", "stream_turnover"} <= json.load(response)["operations"].keys()


@pytest.mark.slow
def test_no_file_that_must_change_is_left_out(tmp_path, extended):
    command = [sys.executable, "-m", "pytest", "-q", *GUARDS]
    done = subprocess.run(command, cwd=tmp_path, env=extended, capture_output=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
