"""Runs `fairfill backtest` as a user would."""

import json
import os
from pathlib import Path
from textwrap import dedent

from tests.support.node import fairfill

EXAMPLES = Path(__file__).parents[2] / "examples"
NO_CROWD = "--preset", "spot", "--traders", 0
PREAMBLE = """\
import asyncio, os, sys, time
from fairfill_client import Client
URL, MARKET = os.environ["FAIRFILL_URL"], "BTC/USDT"
"""


def script(directory, text):
    """Its own first line is the file's fifth."""
    (path := directory / "bot.py").write_text(PREAMBLE + dedent(text))
    return path


def results(*arguments, **environment):
    """The JSON object, and the lines that the script printed."""
    done = fairfill("backtest", "--json", *arguments, env=os.environ | environment)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr.splitlines()
