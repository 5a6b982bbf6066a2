"""The fixture `fairfill_node`. Every run of pytest loads this, so it imports the kit on use."""

from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from fairfill.testing import Node

LOG_LINES_MAX = 200
_NODE = pytest.StashKey["Node"]()


def pytest_configure(config: pytest.Config) -> None:
    about = "fairfill(**options): the options of `fairfill.testing.Node`, for `fairfill_node`"
    config.addinivalue_line("markers", about)


@pytest.fixture
def fairfill_node(request: pytest.FixtureRequest) -> Iterator["Node"]:
    """A started `fairfill.testing.Node` of this test's own."""
    from fairfill.testing import Node

    options: dict[str, object] = {}
    # A test's own marker overrides its class's and its module's.
    for marker in reversed(list(request.node.iter_markers("fairfill"))):
        if marker.args:
            pytest.fail('name the options, as in fairfill(preset="spot")', pytrace=False)
        if marker.kwargs.keys() & {"preset", "genesis"}:
            options |= {"preset": None, "genesis": None}
        options |= marker.kwargs
    with Node(**options) as node:  # type: ignore[arg-type]
        request.node.stash[_NODE] = node
        yield node
    del request.node.stash[_NODE]


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, object, None]:
    report = (yield).get_result()  # type: ignore[attr-defined]
    if report.failed and (node := item.stash.get(_NODE, None)) is not None:
        lines = node.log.splitlines()[-LOG_LINES_MAX:]
        report.sections.append(("fairfill node log", "\n".join(lines)))
