"""What all of the dialect's requests and streams share."""

import asyncio
from collections import OrderedDict
from collections.abc import Callable
from typing import Final

from fairfill.binance import spelling
from fairfill.binance.notes import Notes
from fairfill.binance.symbols import Symbols
from fairfill.server.context import Context
from fairfill.wire import messages


class Venue:
    def __init__(self, context: Context) -> None:
        self.context: Final = context
        self.chain: Final = context.chain
        self._symbols = Symbols((), 0)
        # By account and client id: the orders on their way, and how often one has been refused.
        self.placing: Final[set[tuple[str, str]]] = set()
        self.refusals: Final[OrderedDict[tuple[str, str], int]] = OrderedDict()
        # By client id, except that amendments go by order id.
        self.order_notes: Final = Notes()
        self.list_notes: Final = Notes()
        self.amendments: Final = Notes()
        # Each is called when some account's key has been replaced.
        self.on_new_key: Final[set[Callable[[], None]]] = set()
        self._replaced = self.chain.credentials.replaced
        self.chain.listen(self._look_for_new_keys)

    def _look_for_new_keys(self, _: object) -> None:
        if self._replaced != self.chain.credentials.replaced:
            self._replaced = self.chain.credentials.replaced
            for callback in list(self.on_new_key):
                callback()

    @property
    def symbols(self) -> Symbols:
        listed = self.chain.catalogue.listed
        if len(self._symbols.ids) != len(listed):
            self._symbols = Symbols(listed.values(), self.chain.catalogue.founded_markets)
        return self._symbols

    async def catch_up(self) -> None:
        """On a follower: waits for any block that the client may have seen on another node."""
        level = asyncio.Event()
        if self.context.role.catch_up(level.set):
            await level.wait()

    def order(self, account: str, native: messages.Order, updated: int) -> spelling.Json:
        name = native["market"]
        market = self.chain.catalogue.markets[name]
        spelled = spelling.order(self.symbols.ids[name], market, native, updated)
        policy = None
        if native["status"] == "open" and self.chain.durable:
            held = self.chain.state.accounts[account].orders.get(native["order_id"])
            policy = None if held is None else held.terms.stp
        spelled["selfTradePreventionMode"] = spelling.SELF_TRADE_MODES[policy]
        return spelled | self.order_notes.of(account, native["client_id"])
