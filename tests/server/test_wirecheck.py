"""Reference traces over a real websocket. `make wirecheck` runs them all."""

from pathlib import Path

import pytest

from tests.support.node import FAIRFILL
from tests.tools.wirecheck import check_trace

TRACES = Path(__file__).parents[1] / "data" / "traces"
FAMILIES = sorted({(path.parent.name, path.name.split("-")[0]) for path in TRACES.glob("*/*.gz")})


@pytest.mark.parametrize(("source", "family"), FAMILIES)
async def test_replies_and_streams_agree_with_a_trace(source, family):
    paths = sorted((TRACES / source).glob(f"{family}-*.gz"))
    assert await check_trace(FAIRFILL, paths[len(paths) * 3 // 4]) is None
