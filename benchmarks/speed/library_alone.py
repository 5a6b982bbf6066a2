"""Runs a flow through `Exchange.run`, so many operations a call, and prints its rate."""

import gc
import json
import sys
from pathlib import Path
from time import process_time

from fairfill import Exchange

first, *blocks = map(json.loads, Path(sys.argv[1]).read_text().splitlines())
ops, size = [op for block in blocks for op in block["ops"]], int(sys.argv[2])
calls = [ops[start : start + size] for start in range(0, len(ops), size)]
exchange = Exchange(first["genesis"])
# Or each collection would also visit the flow.
gc.freeze()
started = process_time()
for call in calls:
    exchange.run(call)
print(len(ops) / (process_time() - started))
