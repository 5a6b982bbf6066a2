"""A store for a chain that will be thrown away."""

import sqlite3
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from fairfill.store.sqlite import SCHEMA, SqliteStore


class ScratchStore(SqliteStore):
    """SQLite's own temporary database, which goes to the disk only as it outgrows its cache."""

    _is_inline = True

    def __init__(self) -> None:
        self.name = "the temporary directory"
        self.path = self.location = Path(self.name)
        self._writer = self._reader = sqlite3.connect(
            "", isolation_level=None, cached_statements=16
        )
        self._writer.executescript(f"PRAGMA page_size = 8192; PRAGMA journal_mode = OFF;{SCHEMA}")
        # No thread is ever started.
        self._writing = self._reading = ThreadPoolExecutor(1)
        self._connections = [self._writer]
