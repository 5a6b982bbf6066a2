"""Notices when another program deletes, replaces or overwrites a running node's files.

SQLite does not: its commits still succeed, and are gone at the next start.
"""

import os
from pathlib import Path
from typing import Final

from fairfill.store.records import StoreError

# SQLite cuts a longer log back to this, and never shortens it otherwise.
LOG_BYTES_MAX: Final = 32 * 2**20


class FileGuard:
    """Use it only on the thread that writes, so that no write of the node's own is under way."""

    def __init__(self, database: Path, log: Path, lock: Path) -> None:
        self._database, self._log = database, log
        self._seen = {path: path.stat() for path in (database, log, lock)}
        self._changed: Path | None = None
        # Whether the change was to what the node has open, and not only to its name.
        self.is_overwritten = False

    @property
    def is_log_long(self) -> bool:
        return self._seen[self._log].st_size > LOG_BYTES_MAX

    def check(self) -> None:
        """Once it has raised, it always does."""
        self._changed = self._changed or next(filter(self._has_changed, self._seen), None)
        if self._changed:
            raise StoreError(
                f"{self._changed} was deleted, replaced or overwritten while the node ran; "
                "put the directory back or restore a backup, then start again"
            )

    def note_checkpoint(self, database_bytes: int | None) -> None:
        """Only a checkpoint writes the database. One that copied the whole log knows its size."""
        before, now = self._seen[self._database], self._database.stat()
        if os.path.samestat(before, now) and database_bytes in (None, now.st_size):
            self._seen[self._database] = now

    def _has_changed(self, path: Path) -> bool:
        before = self._seen[path]
        try:
            now = path.stat()
        except OSError:
            return True
        if not os.path.samestat(before, now):
            return True
        if path == self._log:
            self._seen[path] = now
            self.is_overwritten = now.st_size < min(before.st_size, LOG_BYTES_MAX)
        else:
            self.is_overwritten = now.st_size != before.st_size or now.st_mtime != before.st_mtime
        return self.is_overwritten
