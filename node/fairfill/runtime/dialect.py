"""The Binance dialect's port. Importing it takes nearly as long as all the rest of a start."""

import asyncio
from collections.abc import Collection
from typing import TYPE_CHECKING

from websockets.frames import CloseCode

from fairfill.runtime import gc_tuning
from fairfill.server.admission import Admission
from fairfill.server.context import Context
from fairfill.server.metrics import Metrics

if TYPE_CHECKING:
    from fairfill.binance.site import BinancePort


class DialectPort:
    """A node with `--faults` is a test's, so it loads the dialect at its first connection.

    Any other loads it at once, since the import holds up every client.
    """

    def __init__(self, context: Context, admission: Admission, metrics: Metrics) -> None:
        self._arguments = context, admission, metrics
        self._port: BinancePort | None = None
        if context.faults is None:
            self._load()
        else:
            context.faults.dialect_methods = _methods

    def _load(self) -> "BinancePort":
        from fairfill.binance.site import BinancePort

        # Or the next collection would scan all that was imported, for 40 ms.
        gc_tuning.freeze_what_is_loaded()
        self._port = BinancePort(*self._arguments)
        return self._port

    def accept(self) -> asyncio.BaseProtocol:
        return (self._port or self._load()).accept()

    async def close(self, code: CloseCode, reason: str) -> None:
        if self._port is not None:
            await self._port.close(code, reason)


def _methods() -> Collection[str]:
    from fairfill.binance.routes import BY_METHOD
    from fairfill.binance.twins import METHOD_TWINS

    return [*BY_METHOD, *METHOD_TWINS]
