"""Times a test's node, from `Node()` to its first reply. Fails at half a second.

python -m benchmarks.node_start
"""

import argparse
import statistics
import sys
import time
from urllib.request import ProxyHandler, build_opener

from fairfill.testing import Node

TARGET_MS = 500


def measure(opener):
    started = time.monotonic()
    with Node(preset="spot") as node:
        compiled = node.client.info().compiled
        ready = time.monotonic()
        opener.open(f"{node.binance_url}/api/v3/ping").close()
        return compiled, (ready - started) * 1000, (time.monotonic() - ready) * 1000


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=15)
    runs, opener = parser.parse_args().runs, build_opener(ProxyHandler({}))
    compiled, ready, dialect = zip(*(measure(opener) for _ in range(runs)), strict=True)
    median = statistics.median(ready)
    print(
        f"{'compiled' if compiled[0] else 'pure'}: a node is ready in {median:.0f} ms "
        f"(slowest {max(ready):.0f}), and the dialect's first reply takes "
        f"{statistics.median(dialect):.0f} ms more"
    )
    return int(median >= TARGET_MS)


if __name__ == "__main__":
    sys.exit(main())
