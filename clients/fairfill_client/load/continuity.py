"""Checks that the streams of one connection skip and repeat nothing."""

from fairfill_client.connection import Json
from fairfill_client.load.tally import Checks


class Continuity:
    def __init__(self, checks: Checks) -> None:
        self._checks = checks
        # By channel, and the market, asset or account: the last height received.
        self.heights: dict[tuple[str, str], int] = {}
        self._block_hash: str | None = None

    def follows(self, channel: str, name: str, message: Json) -> bool:
        """Whether the message is the next of its stream. If not, that is a mismatch."""
        self._checks.stream_messages += 1
        held, height = self.heights[channel, name], message["height"]
        self.heights[channel, name] = height
        in_sequence: bool = message["prev"] <= held < height
        if not in_sequence:
            self._checks.fail(
                "gap",
                f"{name or 'the'} {channel} stream: block {height} follows block "
                f"{message['prev']}, but the last one received was {held}",
            )
        if channel == "blocks":
            if in_sequence and self._block_hash not in (None, message["parent"]):
                self._checks.fail("chain", f"the parent of block {height} is not block {held}")
            self._block_hash = message["hash"]
        return in_sequence


def subject_of(params: Json) -> str:
    return str(params.get("market") or params.get("asset") or "")
