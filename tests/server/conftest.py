from contextlib import ExitStack

import pytest

from tests.support.node import NodeProcess, Wire, small_genesis


@pytest.fixture
def start_node(tmp_path):
    """Starts a node on `small_genesis` with the given flags. It must never log a traceback."""
    started = []

    def start(*flags, genesis=None):
        node = NodeProcess(tmp_path / str(len(started)), *flags, genesis=genesis or small_genesis())
        started.append(stack.enter_context(node))
        return node

    with ExitStack() as stack:
        yield start
    for node in started:
        assert "Traceback" not in node.output()


@pytest.fixture
def manual(start_node):
    return start_node("--manual-blocks")


@pytest.fixture
async def everyone(manual):
    """A connection to `manual` that is logged in to every account."""
    async with Wire(manual.url, "alice", "bob", "carol", "mint", "oracle") as wire:
        yield wire
