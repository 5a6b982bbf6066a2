"""The released build, to measure today's beside, and a count of instructions for close contests."""

import os
import re
import shutil
import subprocess
import sys
import tarfile
from io import BytesIO
from pathlib import Path
from typing import NamedTuple

from benchmarks.speed.measuring import ROOT, Plan

RELEASE = "f2f2493"


class Build(NamedTuple):
    python: str
    environment: dict[str, str]
    is_compiled: bool = True

    def command(self, *arguments: object) -> list[str]:
        return [self.python, *map(str, arguments)]


TODAY = Build(sys.executable, dict(os.environ))


def _released_source(plan: Plan) -> Path:
    if not (source := plan.scratch / f"{RELEASE}-source").exists():
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        with tarfile.open(fileobj=BytesIO(archive)) as files:
            files.extractall(source, filter="data")
    return source


def released_build(plan: Plan) -> Build:
    """The one that --baseline names, or else the release compiled from git's history."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    if plan.baseline is not None:
        return Build(str(plan.baseline), environment)
    if not (built := plan.scratch / RELEASE).exists():
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
        subprocess.check_call([*install, built, _released_source(plan)], env=environment)
    return Build(sys.executable, environment | {"PYTHONPATH": str(built)})


def both_builds(plan: Plan) -> tuple[Build, Build]:
    return TODAY, released_build(plan)


def pure_builds(plan: Plan) -> list[Build]:
    """Sources that are put ahead of the compiled package are the pure build."""
    paths = [f"{root}/node{os.pathsep}{root}/clients" for root in (ROOT, _released_source(plan))]
    return [
        Build(sys.executable, TODAY.environment | {"PYTHONPATH": path}, False) for path in paths
    ]


def can_count_instructions() -> bool:
    return shutil.which("valgrind") is not None


def instructions(build: Build, scratch: Path, *arguments: object) -> int:
    """What one run of Python executes. Unlike its time, a busy machine does not change it."""
    counts = scratch / "cachegrind.out"
    valgrind = [
        "valgrind",
        "--tool=cachegrind",
        "--cache-sim=no",
        f"--cachegrind-out-file={counts}",
    ]
    environment = build.environment | {"PYTHONHASHSEED": "0"}
    subprocess.run(
        [*valgrind, *build.command(*arguments)], env=environment, check=True, capture_output=True
    )
    return int(re.findall(r"summary: (\d+)", counts.read_text())[0])
