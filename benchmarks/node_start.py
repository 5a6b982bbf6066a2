"""Times a test's node, from `Node()` to its first reply. Fails at half a second.

python -m benchmarks.node_start
"""

import argparse
import statistics
import sys
import time

from fairfill.testing import Node

TARGET_MS = 500


def measure():
    started = time.monotonic()
    with Node(preset="spot") as node:
        return node.client.info().compiled, (time.monotonic() - started) * 1000


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=15)
    compiled, ready = zip(*(measure() for _ in range(parser.parse_args().runs)), strict=True)
    median = statistics.median(ready)
    print(
        f"{'compiled' if compiled[0] else 'pure'}: a node is ready in {median:.0f} ms "
        f"(slowest {max(ready):.0f})"
    )
    return int(median >= TARGET_MS)


if __name__ == "__main__":
    sys.exit(main())
