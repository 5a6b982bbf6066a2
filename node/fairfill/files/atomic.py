"""Files that appear whole or not at all, even if the power fails."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from gzip import GzipFile
from pathlib import Path
from typing import BinaryIO, cast

from fairfill.errors import FairfillError


def sync(path: Path) -> None:
    """Windows can neither open a directory nor flush a file that is open only for reading."""
    if path.is_dir() and os.name == "nt":
        return
    descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
    try:
        _flush(descriptor)
    finally:
        os.close(descriptor)


def _flush(descriptor: int) -> None:
    os.fsync(descriptor)
    if sys.platform == "darwin":
        import fcntl

        # There `fsync` leaves the data in the drive's cache. Some file systems offer no more.
        with suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def publish(draft: Path, path: Path) -> None:
    """Gives a finished file its name."""
    sync(draft)
    draft.replace(path)
    sync(path.parent)


def _keep_owner(replaced: Path, file: BinaryIO) -> None:
    """Or a command run with sudo would take a service's file away from it."""
    if sys.platform != "win32":
        with suppress(OSError):
            owner = replaced.stat()
            os.fchown(file.fileno(), owner.st_uid, owner.st_gid)


@contextmanager
def atomic_file(path: Path, permissions: int = 0o666) -> Iterator[BinaryIO]:
    """If the writing fails, any earlier file stays as it was. A pipe or device is just written."""
    if path.exists() and not path.is_file():
        with path.open("wb") as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        with open(
            draft, "wb", opener=lambda name, flags: os.open(name, flags, permissions)
        ) as file:
            _keep_owner(target, file)
            yield file
        publish(draft, target)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def output_file(path: Path, permissions: int = 0o666) -> Iterator[BinaryIO]:
    """For a file that a user named. It is compressed if the name says so."""
    try:
        with atomic_file(path, permissions) as file:
            # With no name and no time in its header, the same run gives the same bytes.
            packs = path.suffix.lower() == ".gz"
            with GzipFile("", "wb", 6, file, mtime=0) if packs else nullcontext(file) as packed:
                yield cast(BinaryIO, packed)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise FairfillError(f"cannot write {path}: {error.strerror}") from None
