"""The table of methods. Dispatch, limits and `/asyncapi.json` all read it."""

from typing import Final

from fairfill.rpc import connection_methods
from fairfill.server import history_queries, queries

METHODS: Final = {**connection_methods.METHODS, **queries.METHODS, **history_queries.METHODS}
