"""Agreement with BitShares and stellar-core, to the last unit."""

import gzip
from itertools import groupby
from pathlib import Path

import orjson
import pytest

from fairfill.cli.replay import replay
from fairfill.engine.rounding import cap4

DATA = Path(__file__).parents[1] / "data"
TRACES = sorted(DATA.glob("traces/*/*.jsonl.gz"))
FAMILIES = {name: list(paths) for name, paths in groupby(TRACES, lambda p: p.name.split("-")[0])}


def test_no_trace_is_missing():
    sources = [path.parent.name for path in TRACES]
    assert (sources.count("bitshares"), sources.count("stellar")) == (551, 137)
    assert sum(map(len, FAMILIES.values())) == 688


@pytest.mark.parametrize("family", FAMILIES)
def test_traces(family, capsys):
    for path in FAMILIES[family]:
        replay(path, check=True, quiet=True)
    assert len(capsys.readouterr().out.splitlines()) == len(FAMILIES[family])


def vectors(name):
    with gzip.open(DATA / "vectors" / name) as lines:
        return [orjson.loads(line) for line in lines]


def limit(value):
    return cap4.UNLIMITED if value is None else value


def test_cap4_match_vectors():
    modes = {"order": cap4.ORDER, "receive": cap4.RECEIVE, "send": cap4.SEND}
    cases = vectors("cap4-exchange.jsonl.gz")
    assert len(cases) == 52_600
    for case in cases:
        taker = limit(case["taker_has"]), limit(case["taker_wants"])
        got = cap4.match(modes[case["mode"]], case["n"], case["d"], case["maker_has"], *taker)
        assert got == (case["maker_pays"], case["taker_pays"], case["maker_larger"]), case


def test_cap4_trim_vectors():
    cases = vectors("cap4-adjust.jsonl.gz")
    assert len(cases) == 35_566
    for case in cases:
        got = cap4.trim(case["n"], case["d"], limit(case["has"]), limit(case["wants"]))
        assert got == case["keeps"], case
