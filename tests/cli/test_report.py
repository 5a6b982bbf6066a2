"""Loads with a shape, and `fairfill report` on what they print."""

import json
import re
import subprocess
from xml.etree import ElementTree

import pytest

from fairfill.cli import main
from fairfill.testing import Node
from fairfill_client.load.tally import Latencies
from tests.support.node import FAIRFILL, fairfill, small_genesis

SPIKE = ["--rate", "100", "--stage", "1s:100", "--stage", "0s:400,1s:400", "--stage", "1s:0"]
CHANNELS = "book:5,ticker,candles:gold/core:1s,orders,margin"


@pytest.fixture(scope="module")
def loaded():
    with Node() as node:
        yield node


@pytest.fixture(scope="module")
def runs(loaded, tmp_path_factory):
    """Two at once. The first is a spike after a warm-up."""
    flags = {
        "spike": [*SPIKE, "--warm-up", "300ms", "--subscribe", CHANNELS],
        "flat": ["--rate", "200", "--seconds", "0.05m", "--seed", "2"],
    }
    directory = tmp_path_factory.mktemp("runs")
    paths = {name: directory / f"{name}.json" for name in flags}
    processes = []
    for name, path in paths.items():
        command = [*FAIRFILL, "load", loaded.url, "--json", "--traders", "12", *flags[name]]
        with path.open("w") as file:
            processes.append(subprocess.Popen(command, stdout=file))
    assert [process.wait() for process in processes] == [0, 0]
    return paths


def read(path):
    return json.loads(path.read_text())


def plotted(page):
    plots = [ElementTree.fromstring(svg) for svg in re.findall("<svg.*?</svg>", page.read_text())]
    return [[path.get("class") for path in plot if path.get("class") != "grid"] for plot in plots]


def test_the_series_follows_the_stages_and_leaves_out_the_warm_up(runs):
    run = read(runs["spike"])

    assert [second["planned"] for second in run["series"]][:3] == [100, 400, 200]
    assert (run["seconds"], run["target_rate"], run["sent"]) == (3, 400, 700)
    for figure in "sent", "acknowledged":
        assert sum(second[figure] for second in run["series"]) == 700
    assert Latencies.of(run["histogram"]).summary() == run["latency_ms"]
    assert run["checks"]["checksums"] > 10


def test_a_comparison_draws_each_run_in_each_plot(runs, tmp_path):
    page = tmp_path / "a.html"

    assert main(["report", *map(str, runs.values()), "-o", str(page)]) == 0

    assert [plot.count("line") for plot in plotted(page)] == [4, 2, 2, 2]
    assert "shade" not in plotted(page)[1]


def test_throughput_does_not_seem_to_collapse_as_the_last_replies_come(runs, tmp_path):
    run = read(runs["flat"])
    even = [s | {"sent": 200, "acknowledged": 200} for s in run["series"][:3]]
    tail = even[0] | {"second": 3, "planned": 0, "sent": 0, "acknowledged": 2}
    (path := tmp_path / "a.json").write_text(json.dumps(run | {"series": [*even, tail]}))
    page = tmp_path / "a.html"

    assert main(["report", str(path), "-o", str(page)]) == 0

    plot = ElementTree.fromstring(re.findall("<svg.*?</svg>", page.read_text())[0])
    line = next(path.get("d") for path in plot if path.get("class") == "line")
    heights = re.findall(r"[ML][\d.]+[ ,]([\d.]+)", line)
    assert len(heights) >= 3 and len(set(heights)) == 1


def test_a_merge_adds_counts_and_histograms(runs, tmp_path, capsys):
    spike, flat = map(read, runs.values())
    slow = flat | {"started": spike["started"] + 1000, "histogram": [[5000.0, 600]]}
    (other := tmp_path / "slow.json").write_text(json.dumps(slow), "utf-16")

    words = [str(runs["spike"]), str(other), "-o", str(page := tmp_path / "a.html")]
    assert main(["report", *words, "--merge", "--json"]) == 0

    total = json.loads(capsys.readouterr().out)
    assert (total["acknowledged"], total["traders"], total["seconds"]) == (1300, 24, 4)
    assert [second["planned"] for second in total["series"]][:4] == [100, 600, 400, 200]
    assert total["latency_ms"]["p50"] <= spike["latency_ms"]["max"] < total["latency_ms"]["p90"]
    assert "shade" in plotted(page)[1]


def test_a_run_of_the_first_release_is_in_the_table_and_its_text_stays_text(runs, tmp_path):
    old = {
        k: v for k, v in read(runs["flat"]).items() if k not in ("started", "series", "histogram")
    }
    (path := tmp_path / "<b>.json").write_text(json.dumps(old | {"notes": ["<script>"]}))

    assert main(["report", str(path), "-o", str(tmp_path / "a.html")]) == 0

    text = (tmp_path / "a.html").read_text()
    assert ("<td>600</td>" in text, "<script" in text, "<b>" in text) == (True, False, False)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda run: run, "are the same run"),
        (lambda run: run | {"started": run["started"] + 63_000}, "began 60 s after flat ended"),
        (lambda run: run | {"started": None}, "cannot be merged"),
        (lambda run: run | {"sent": "many"}, "not what `fairfill load --json` writes"),
    ],
)
def test_runs_that_cannot_be_added_are_refused(runs, tmp_path, capsys, change, cause):
    (other := tmp_path / "other.json").write_text(json.dumps(change(read(runs["flat"]))))

    assert main(["report", str(runs["flat"]), str(other), "--merge", "--json"]) == 1

    assert cause in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--stage", "0s:500"], "send nothing"),
        (["--stage", "1s:5", "--seconds", "3"], "leave out --seconds"),
        (["--subscribe", "book:NO/SUCH"], "no market NO/SUCH"),
        (["--subscribe", "book,book:5"], "twice"),
    ],
)
def test_a_shape_that_cannot_run_is_refused(loaded, capsys, flags, cause):
    assert main(["load", loaded.url, *flags]) == 1

    assert cause in capsys.readouterr().err


def test_several_urls_must_share_a_chain(loaded):
    with Node(genesis=small_genesis()) as other:
        assert "another chain" in fairfill("load", f"{loaded.url},{other.url}").stderr
