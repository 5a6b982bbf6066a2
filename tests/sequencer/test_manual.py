"""The operator's pages keep up with the code."""

import argparse
import re
from pathlib import Path

from fairfill.cli.node_flags import add_node_flags

DOCS = Path(__file__).parents[2] / "docs"


def test_every_flag_of_a_node_is_in_the_manual():
    add_node_flags(parser := argparse.ArgumentParser(add_help=False), "data")
    flags = set(re.findall(r"--[a-z-]+", parser.format_usage()))
    assert (
        flags - set(re.findall(r"--[a-z-]+", (DOCS / "operating.md").read_text("utf-8"))) == set()
    )


def test_the_program_that_checks_hashes_runs(data, truth, monkeypatch, capsys):
    data.rename(data.with_name("fairfill-data"))
    monkeypatch.chdir(data.parent)
    exec(re.search(r"```python\n(.*?)```", (DOCS / "storage.md").read_text("utf-8"), re.S)[1], {})
    assert capsys.readouterr().out == f"{truth.chain.head.hash.hex()}\n"
