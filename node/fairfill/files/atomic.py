"""Files that appear whole or not at all, even if the power fails."""

import os
from pathlib import Path


def sync(path: Path) -> None:
    """Windows can neither open a directory nor flush a file that is open only for reading."""
    if path.is_dir() and os.name == "nt":
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def publish(draft: Path, path: Path) -> None:
    """Gives a finished file its name."""
    sync(draft)
    draft.replace(path)
    sync(path.parent)
