"""A copy of the node's source with edits in it, such as a bug or a next release would have."""

import os
import shutil
from pathlib import Path

SOURCE = Path(__file__).parents[2] / "node" / "fairfill"


def edited_build(directory, *edits):
    """Returns the environment that runs it. An edit is (file, old, new); no `old` appends."""
    package = shutil.copytree(SOURCE, directory / "edited" / "fairfill")
    for name, old, new in edits:
        text = (package / name).read_text("utf-8")
        assert not old or text.count(old) == 1, f"{name} has {old!r} {text.count(old)} times"
        (package / name).write_text(text.replace(old, new) if old else text + new, "utf-8")
    paths = [str(package.parent), *filter(None, [os.environ.get("PYTHONPATH")])]
    return os.environ | {"PYTHONPATH": os.pathsep.join(paths)}
