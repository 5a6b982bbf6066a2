"""Runs pytest as a user of fairfill's plugin would."""

import os
import subprocess
import sys


def run_pytest(directory, *arguments, **env):
    """Plugins are named, since the others that are installed only slow it down."""
    plugins = ["-p", "fairfill.pytest_plugin", "-p", "no:cacheprovider"]
    return subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "--strict-markers", *plugins, *arguments],
        cwd=directory,
        env=os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", **env},
        capture_output=True,
        text=True,
        timeout=200,
        check=False,
    ).stdout
