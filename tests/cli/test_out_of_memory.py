import resource
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from websockets.exceptions import WebSocketException

from tests.support.node import NodeProcess, Refused, Wire, small_genesis
from tests.support.orders import sell


@pytest.mark.skipif(sys.platform != "linux", reason="limits another process's memory")
async def test_a_node_that_runs_out_of_memory_says_so_in_one_line(tmp_path):
    flags = ("--block-ms", 1, "--open-orders-max", 10**7)
    with NodeProcess(tmp_path, *flags, genesis=small_genesis()) as node:
        pages = int(Path(f"/proc/{node.process.pid}/statm").read_text().split()[0])
        limit = pages * resource.getpagesize() + 8 * 2**20
        resource.prlimit(node.process.pid, resource.RLIMIT_AS, (limit, limit))
        while node.process.poll() is None:
            with suppress(Refused, WebSocketException, OSError):
                async with Wire(node.url, "alice") as wire:
                    while True:
                        await wire.call("submit", ops=[sell(n, 1) for n in range(1, 1001)])
    assert node.process.returncode == 1
    assert "Traceback" not in node.output()
    assert node.output().splitlines()[-1].startswith("fairfill: out of memory")
