"""The `fairfill` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import gc
import importlib
import os
import sys
from collections.abc import Sequence

from fairfill import __version__
from fairfill.errors import OUT_OF_MEMORY, FairfillError, is_out_of_memory
from fairfill_client.errors import ClientError

COMMANDS = {
    "demo": "run a node with simulated traders and the web page",
    "serve": "run a node",
    "init": "write a commented genesis to start from",
    "admin": "list, halt, grant, shake and rank, as the operator of a running node",
    "watch": "print a stream",
    "export": "write trades, candles, fills or another table as CSV, JSON Lines or Parquet",
    "load": "load-test a node with simulated traders",
    "report": "compare load tests on one page, or add them up",
    "simulate": "run the simulated traders in virtual time and write a scenario",
    "backtest": "run your own asyncio bot against a simulated market, in virtual time",
    "replay": "run a scenario file with no network",
    "verify": "replay a stored chain, checking hashes and invariants",
    "backup": "copy the chain of a node, running or not",
    "migrate": "copy a SQLite chain into PostgreSQL",
}


def main(argv: Sequence[str] | None = None) -> int:
    # Imports make many objects and no garbage, so collecting would only slow the start.
    gc.set_threshold(100_000)
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="fairfill", description="An exact exchange node.")
    parser.add_argument("--version", action="version", version=f"fairfill {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        # Importing only the chosen command keeps start-up quick.
        if words[:1] == [name]:
            module = importlib.import_module(f"{__name__}.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    args = parser.parse_args(words)
    try:
        return int(args.run(args))
    except (FairfillError, ClientError) as error:
        print(f"fairfill: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        # The reader left, as `head` does. Python would complain again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:
        if not is_out_of_memory(error):
            raise
    # Out here the traceback is gone, and with it the memory that its frames held.
    print(f"fairfill: {OUT_OF_MEMORY}", file=sys.stderr)
    return 1
