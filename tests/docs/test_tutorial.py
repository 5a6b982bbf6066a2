"""Follows the tutorial as a reader would, and holds every command to the output that it shows."""

import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from tests.support.node import FAIRFILL, PATIENCE_SECONDS

PAGE = (Path(__file__).parents[2] / "docs/tutorial.md").read_text("utf-8")
STEP = re.compile(
    r"as\s`(?P<file>\S+\.py)`:\n\n```python\n(?P<code>.*?)```"
    r"|```console\n\$ (?P<command>[^\n]+)\n(?P<shown>.*?)```"
    r"|(?P<interrupt>Press Ctrl-C)",
    re.DOTALL,
)
PROGRAMS = {"fairfill": FAIRFILL, "python": [sys.executable]}
# The one departure from the page: the node takes a free port, since a demo may hold this one.
PORT = "8765"


def start(command, directory):
    program, *arguments = shlex.split(command)
    return subprocess.Popen(
        [*PROGRAMS[program], *arguments],
        cwd=directory,
        env=os.environ | {"PYTHONUNBUFFERED": "1"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def read_until_listening(node):
    printed = ""
    for line in node.stdout:
        printed += line
        if found := re.search(r"listening on \S+:(\d+)/ws", line):
            return printed, found[1]
    raise AssertionError(f"the node did not start:\n{printed}")


def matches(shown, printed):
    """`...` stands for part of a line or, alone on its line, for whole lines."""
    lines = (
        r"(?:.*\n)+" if line == "...\n" else ".+".join(map(re.escape, line.split("...")))
        for line in shown.splitlines(keepends=True)
    )
    return re.fullmatch("".join(lines), printed)


def test_no_block_of_code_is_left_out():
    assert sum(not step["interrupt"] for step in STEP.finditer(PAGE)) == PAGE.count("```") / 2 > 0


def test_the_tutorial_does_what_it_shows(tmp_path):
    node, port = None, "0"
    with ExitStack() as stack:
        for step in STEP.finditer(PAGE):
            if step["file"]:
                (tmp_path / step["file"]).write_text(step["code"].replace(PORT, port), "utf-8")
            elif step["interrupt"]:
                node.send_signal(signal.SIGINT)
                assert node.wait(PATIENCE_SECONDS) == 0
            else:
                process = stack.enter_context(start(step["command"].replace(PORT, port), tmp_path))
                stack.callback(process.kill)
                if step["command"].startswith("fairfill serve"):
                    node = process
                    printed, port = read_until_listening(node)
                else:
                    printed, _ = process.communicate(timeout=PATIENCE_SECONDS)
                    assert process.returncode == 0, printed
                assert matches(step["shown"].replace(PORT, port), printed), printed
