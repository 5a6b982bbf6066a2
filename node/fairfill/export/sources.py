"""Tells a node's address from a data directory and from a scenario file."""

import re
from pathlib import Path
from typing import Final

from fairfill.engine.hints import suggestion
from fairfill.errors import FairfillError
from fairfill.export.from_node import node_rows
from fairfill.export.from_scenario import scenario_rows
from fairfill.export.from_store import store_rows
from fairfill.export.query import Query, Rows
from fairfill.store.opening import store_named

WITH_PORT: Final = re.compile(r"([\w.-]+|\[[\w:.%]+\]):\d+(/.*)?")


def rows_of(source: str, query: Query) -> Rows:
    path = Path(source)
    if (location := store_named(source)) is not None:
        return store_rows(location, query)
    if "://" not in source and path.exists():
        return scenario_rows(path, query)
    urls = source.split(",")
    if all("://" in url or WITH_PORT.fullmatch(url.strip()) for url in urls):
        return node_rows(urls, query)
    nearby = [each.name for each in path.parent.glob("*")]
    raise FairfillError(
        f"{source} is no file or directory, nor a node's address such as 127.0.0.1:8765"
        f"{suggestion(path.name, nearby[:200])}"
    )
