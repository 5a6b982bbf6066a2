"""The demo's hand on the true price: the `shake` buttons, and a nudge when nothing happens."""

import asyncio
from typing import Final, NoReturn

from fairfill.demo.commentary import Commentary
from fairfill.runtime.node import Node
from fairfill.wire.errors import RpcError
from fairfill_client.traders.live import LiveCrowd
from fairfill_client.traders.stops import StopTrader

FIRST_NUDGE_SECONDS: Final = 2
NUDGE_AGAIN_SECONDS: Final = 4
QUIET_SECONDS: Final = 45
# A mix with nobody near a margin call must not have its price nudged ever lower.
NUDGES_MAX: Final = 8


class Director:
    def __init__(self, node: Node, traders: LiveCrowd, commentary: Commentary) -> None:
        self._node = node
        self._traders = traders
        self._commentary = commentary

    async def run_traders(self) -> NoReturn:
        """Of several demos on one database, only the leader's traders trade."""
        while self._node.role.name != "leader":
            await asyncio.sleep(1)
        await self._traders.run()

    def shake(self, kind: str) -> None:
        if self._node.role.name != "leader":
            raise RpcError("not_supported", "only the leader's demo can shake the market")
        crowd = self._traders.crowd
        fed = crowd.fed if crowd else []
        if crowd and kind == "swan" and fed and all(crowd.view.coins[c].settled for c in fed):
            raise RpcError("globally_settled", f"{fed[0]} is still settled; wait for its revival")
        self._traders.shake(kind)

    async def point_out_stops(self) -> NoReturn:
        """The commentary can follow the stop traders only once they have their accounts."""
        while True:
            await asyncio.sleep(1)
            if crowd := self._traders.crowd:
                names = [each.name for each in crowd.traders if isinstance(each, StopTrader)]
                self._commentary.stop_traders = names

    async def keep_calls_coming(self) -> NoReturn:
        """After a start, or a quiet spell, tremors of 0.4% push a daredevil over the edge."""
        wait, nudges, seen = FIRST_NUDGE_SECONDS, 0, 0
        while True:
            await asyncio.sleep(1)
            crowd = self._traders.crowd
            if self._commentary.margin_calls > seen:
                wait, nudges, seen = QUIET_SECONDS, 0, self._commentary.margin_calls
            elif crowd and any(not crowd.view.coins[coin].settled for coin in crowd.fed):
                wait -= 1
                if wait <= 0 and nudges < NUDGES_MAX and not crowd.truth.falling:
                    crowd.truth.shake("tremor")
                    wait, nudges = NUDGE_AGAIN_SECONDS, nudges + 1
