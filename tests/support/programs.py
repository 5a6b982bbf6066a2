"""Programs that some tests need besides Python."""

import os

import pytest


def require(present, what):
    """CI installs everything, so there a missing program is a failure and never a skip."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this test needs {what}")
    return present
