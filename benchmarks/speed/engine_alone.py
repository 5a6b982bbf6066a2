"""Reads a flow, then runs a share of its blocks. Prints their operations, and each one's CPU time.

It uses only what the last release also has, so that either build can run it.
"""

import gc
import sys
from pathlib import Path
from time import process_time

from fairfill.engine import COMPILED, Engine
from fairfill.files.scenario import open_scenario

assert COMPILED, f"{sys.executable} has the pure build"
gc.disable()
with open_scenario(Path(sys.argv[1])) as (genesis, lines):
    engine, blocks = Engine(genesis), list(lines)
chosen = blocks[: round(len(blocks) * float(sys.argv[2]))]
started = process_time()
for block in chosen:
    engine.run_block(block.time, block.ops)
ops = sum(len(block.ops) for block in chosen)
print(ops, (process_time() - started) / ops)
