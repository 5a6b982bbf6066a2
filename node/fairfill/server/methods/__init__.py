"""The native methods. The websocket, `/api`, `/asyncapi.json` and the library read one table."""

from fairfill.server.method import METHODS
from fairfill.server.methods import connection, history, state

__all__ = ["METHODS", "connection", "history", "state"]
