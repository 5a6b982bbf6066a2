"""Changes what a connection hears, for the lies that no fault of a node tells."""

import json

from fairfill_client import Connection


def tamper(alter, patch=setattr):
    """`alter(message, method, url)` changes a message in place, or returns "drop".

    `method` is the notification's channel, or that of the request which it answers.
    """
    request, dispatch, methods = Connection.request, Connection._dispatch, {}

    def noting(self, method, params, on_reply):
        request(self, method, params, on_reply)
        methods[self, self._last_id] = method

    def altering(self, frame):
        message = json.loads(frame)
        method = message.get("method") or methods.get((self, message["id"]))
        if alter(message, method, self.url) != "drop":
            dispatch(self, json.dumps(message).encode())

    patch(Connection, "request", noting)
    patch(Connection, "_dispatch", altering)
