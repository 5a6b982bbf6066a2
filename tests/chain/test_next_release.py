"""A stored chain under a build that has moved on."""

import gzip
import json
from contextlib import closing
from pathlib import Path
from sqlite3 import connect

import pytest

from fairfill.engine import RULES_VERSION
from fairfill.store.packing import unpack
from fairfill.store.sqlite import FILE_NAME
from tests.support.edited_build import edited_build
from tests.support.node import NodeProcess, Wire, fairfill

FORMATS = Path(__file__).parents[1] / "data" / "formats"
FACTS = json.loads((FORMATS / "1.json").read_text())
NEXT_RULES = (
    "engine/rules.py",
    f"RULES_VERSION: Final = {RULES_VERSION}",
    f"RULES_VERSION: Final = {RULES_VERSION + 1}",
)


@pytest.fixture
def data(tmp_path):
    (tmp_path / "data").mkdir()
    stored = gzip.decompress((FORMATS / "1.sqlite.gz").read_bytes())
    (tmp_path / "data" / FILE_NAME).write_bytes(stored)
    return tmp_path / "data"


def rules_of_each_block(data):
    with closing(connect(data / FILE_NAME)) as database:
        bodies = database.execute("SELECT body FROM blocks ORDER BY height").fetchall()
    return [json.loads(unpack(body, "").partition(b"\n")[0])[3] for (body,) in bodies]


@pytest.mark.slow
async def test_a_chain_carries_on_under_the_next_rules_and_an_older_build_refuses(data, tmp_path):
    newer = edited_build(tmp_path, NEXT_RULES)
    for _ in range(2):
        with NodeProcess(tmp_path, "--manual-blocks", env=newer) as node:
            async with Wire(node.url, "ann") as wire:
                assert (await wire.block({"op": "cancel_all", "account": "ann"}))[0]["ok"]

    assert rules_of_each_block(data) == [1] * (FACTS["height"] + 1) + [RULES_VERSION + 1] * 2
    verified = fairfill("verify", "--data", data, env=newer)
    assert verified.stdout.startswith(f"ok: heights 0 to {FACTS['height'] + 2},")
    refused = fairfill("serve", "--data", data, "--port", 0)
    assert f"follows rules version {RULES_VERSION + 1}" in refused.stderr


@pytest.mark.parametrize(
    ("field", "verdict"),
    [('"order_id": outcome.order_id, "new": 1,', "ok:"), ('"order_id": 0,', "is damaged")],
)
def test_verify_compares_stored_replies_by_what_they_say(data, tmp_path, field, verdict):
    newer = edited_build(tmp_path, ("wire/present.py", '"order_id": outcome.order_id,', field))
    verified = fairfill("verify", "--data", data, env=newer)
    assert verdict in verified.stdout + verified.stderr
