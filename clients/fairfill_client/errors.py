"""What the client raises. Everything descends from `ClientError`."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fairfill_client.records import Result


class ClientError(Exception):
    """Its text is one line that names the cause."""


class RequestError(ClientError):
    """The node turned a whole request down. `reason` is a stable word, such as `unauthorized`."""

    def __init__(self, reason: str, message: str) -> None:
        super().__init__(reason, message)
        self.reason = reason
        self.message = message

    def __str__(self) -> str:
        return f"{self.message} ({self.reason})"


class Refused(ClientError):
    """The node refused one operation, which changed nothing."""

    def __init__(self, result: "Result") -> None:
        super().__init__(result)
        self.result = result
        self.reason = result.reason or "refused"

    def __str__(self) -> str:
        return f"{self.result.message} ({self.reason})"


class ConnectionLost(ClientError):
    """No node could be reached, or the connection ended and is not coming back."""


class OutcomeUnknown(ConnectionLost):
    """A request was sent, no answer came, and repeating it is not safe. It may have run."""


class ChainChanged(ClientError):
    """The node holds another history: it was wiped, or restored from an older copy."""


class OutOfSync(ClientError):
    """A local book is not known to match the node's."""


class ProtocolError(ClientError):
    """The other end does not speak the fairfill protocol."""
