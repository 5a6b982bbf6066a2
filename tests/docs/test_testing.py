"""The pages on testing a bot and on the library run as they are written."""

import re
from pathlib import Path

import pytest

from tests.support.inner_pytest import run_pytest

DOCS = Path(__file__).parents[2] / "docs"


def python_of(page):
    return "\n\n".join(re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.S))


@pytest.mark.slow
def test_both_bots_come_through_six_bad_days(tmp_path):
    (tmp_path / "test_bot.py").write_text(python_of("testing.md"))
    output = run_pytest(tmp_path, "-p", "pytest_asyncio.plugin", "--asyncio-mode=auto")

    assert re.search(r"^12 passed", output, re.M), output


def test_the_library_page():
    exec(python_of("library.md"), names := {})

    assert names["fork"].height == names["exchange"].height + 1
