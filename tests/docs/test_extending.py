"""The page's new method and new channel, added to a copy of the source."""

import json
import re
import subprocess
from pathlib import Path
from urllib.request import urlopen

from tests.support.edited_build import edited_build
from tests.support.node import FAIRFILL, NodeProcess, Wire, small_genesis
from tests.support.orders import buy, sell

PAGE = (Path(__file__).parents[2] / "docs/extending.md").read_text("utf-8")
ADDITIONS = re.findall(r"goes in `(\S+)`:\n\n```python\n(.*?)```", PAGE, re.DOTALL)


async def test_a_method_and_a_channel_take_two_files_each(tmp_path):
    assert len(ADDITIONS) == PAGE.count("```python") == 4
    env = edited_build(
        tmp_path,
        *((name.removeprefix("node/fairfill/"), "", f"\n\n{code}") for name, code in ADDITIONS),
    )
    with NodeProcess(tmp_path, "--manual-blocks", genesis=small_genesis(), env=env) as node:
        command = [*FAIRFILL, "watch", node.url, "turnover", "GOLD/CORE", "--count", "2"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, env=env) as watch:
            assert json.loads(watch.stdout.readline())["snapshot"]
            async with Wire(node.url, "alice", "bob") as wire:
                await wire.block(sell(2, 5), buy(2, 1), buy(2, 2))
                assert await wire.call("count_orders", account="alice") == {"orders": 1}
            assert json.loads(watch.stdout.readline())["amount"] == "3"
        with urlopen(f"{node.http}/asyncapi.json") as response:
            assert {"count_orders", "stream_turnover"} <= json.load(response)["operations"].keys()
