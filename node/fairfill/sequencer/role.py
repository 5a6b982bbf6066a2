"""Whom a connection hands its requests to."""

from abc import ABC, abstractmethod

from fairfill.sequencer.requests import Registration, Submission


class Intake(ABC):
    """The sequencer, or the way to it. Requests are sequenced in the order of the calls."""

    role: str

    @abstractmethod
    def submit(self, submission: Submission) -> None: ...

    @abstractmethod
    def register(self, registration: Registration) -> None: ...

    @abstractmethod
    def end_session(self, session: int) -> None:
        """Cancels the session's marked orders, behind what is already queued."""

    @abstractmethod
    def is_full(self) -> bool:
        """While it is, the node stops reading from those who submit."""

    @abstractmethod
    def queued(self) -> int:
        """The weight of all that waits for a block."""
