"""Runs the page on the race between makers and snipers, with fewer and shorter runs."""

import os
import re
import sys
from pathlib import Path

import pytest

PAGE = (Path(__file__).parents[2] / "docs/race.md").read_text("utf-8")


@pytest.mark.slow
def test_the_ordering_matters_only_once_blocks_are_longer_than_the_lead(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    for name, text in re.findall(r"`(\w+\.toml)`:\n\n```toml\n(.*?)```", PAGE, re.DOTALL):
        Path(name).write_text(text)
    (code,) = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    code = code.replace("--seeds 8", "--seeds 2").replace("30, 100, 300, 1000, 3000", "1000")

    exec(code, names := {})

    arrival, shuffled, cancels_first = names["lost"].values()
    assert shuffled[0] == pytest.approx(arrival[0], rel=0.1) == cancels_first[0]
    assert cancels_first[1] < arrival[1] / 4 < shuffled[1] < arrival[1]
    assert Path("race.png").read_bytes().startswith(b"\x89PNG")
