"""What each kind of a worker's connection does: it asks, subscribes, and checks its streams."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

from fairfill_client.connection import Json, resolve
from fairfill_client.errors import ClientError
from fairfill_client.load.connections import Connections
from fairfill_client.load.tally import Checks, Deliveries, Meter


class Shared(NamedTuple):
    """By all the connections of one worker."""

    connections: Connections
    meter: Meter
    deliveries: Deliveries
    checks: Checks


class CheckedConnection(ABC):
    def __init__(self, shared: Shared) -> None:
        self._connections, self._meter, self._deliveries, self._checks = shared
        # By channel, and the market, asset or account: the last height received.
        self._heights: dict[tuple[str, str], int] = {}
        self._block_hash: str | None = None

    @abstractmethod
    def _on_snapshot(self, stream: Json, snapshot: Json) -> None: ...

    @abstractmethod
    def _on_message(self, channel: str, message: Json, held: int) -> None:
        """`held` is the height of the stream's last message before this one."""

    async def _open(self, url: str) -> None:
        self._connection = await self._connections.open(url, self._check_message)

    def _ask(
        self, method: str, params: Json, on_result: Callable[[Json], None] | None = None
    ) -> asyncio.Future[Json]:
        """`on_result` runs before any later message is read, which code after `await` may not."""
        future: asyncio.Future[Json] = asyncio.get_running_loop().create_future()

        def on_reply(result: Any, error: ClientError | None) -> None:
            self._connections.heard = True
            if error is None and on_result is not None and not future.done():
                on_result(result)
            resolve(future, result, error)

        self._connection.request(method, params, on_reply)
        return future

    def _subscribe(self, stream: Json) -> asyncio.Future[Json]:
        def begin(snapshot: Json) -> None:
            self._heights[stream["channel"], subject_of(stream)] = snapshot["height"]
            self._on_snapshot(stream, snapshot)

        return self._ask("subscribe", stream, begin)

    def _check_message(self, channel: str, message: Json) -> None:
        """A stream that skips or repeats anything is a mismatch."""
        self._checks.stream_messages += 1
        name, height = subject_of(message), message["height"]
        held, self._heights[channel, name] = self._heights[channel, name], height
        if not follows(message, held):
            self._checks.fail(
                "gap",
                f"{name or 'the'} {channel} stream: block {height} follows block "
                f"{message['prev']}, but the last one received was {held}",
            )
        elif channel == "blocks" and self._block_hash not in (None, message["parent"]):
            self._checks.fail("chain", f"the parent of block {height} is not block {held}")
        if channel == "blocks":
            self._block_hash = message["hash"]
        self._on_message(channel, message, held)


def follows(message: Json, held: int) -> bool:
    return bool(message["prev"] <= held < message["height"])


def subject_of(params: Json) -> str:
    return str(params.get("account") or params.get("market") or params.get("asset") or "")
