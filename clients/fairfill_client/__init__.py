"""A typed asyncio client for a fairfill exchange. The names listed here are the public ones."""

# ruff: noqa: F403, F405

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fairfill_client.book import Book
    from fairfill_client.client import Account, Client
    from fairfill_client.connection import Connection
    from fairfill_client.errors import *
    from fairfill_client.events import *
    from fairfill_client.numbers import round_down, round_up, spell
    from fairfill_client.operations import Leg, Ops
    from fairfill_client.records import *
    from fairfill_client.streams import LiveBook, StateStream, Stream

__all__ = [
    "Account",
    "AccountEntry",
    "AccountEvent",
    "AccountState",
    "AccountUpdate",
    "Asset",
    "Balance",
    "Block",
    "BlockHeader",
    "Book",
    "BookUpdate",
    "Calls",
    "Candle",
    "CandlesUpdate",
    "ChainChanged",
    "Client",
    "ClientError",
    "CollateralBid",
    "CollateralBidChange",
    "Connection",
    "ConnectionLost",
    "FaultSet",
    "Feed",
    "Fill",
    "FillRow",
    "Fired",
    "ForceSettlement",
    "GlobalSettlement",
    "Grant",
    "Info",
    "Leg",
    "Level",
    "LiveBook",
    "MarginCall",
    "MarginCleared",
    "MarginEvent",
    "MarginFill",
    "MarginState",
    "MarginUpdate",
    "Market",
    "MarketsUpdate",
    "Ops",
    "Order",
    "OrdersUpdate",
    "OutOfSync",
    "OutcomeUnknown",
    "Page",
    "PastFill",
    "Position",
    "PositionChange",
    "PositionSeized",
    "PositionsUpdate",
    "ProtocolError",
    "Quote",
    "RankedPosition",
    "Redemption",
    "Refused",
    "RequestError",
    "Reset",
    "RestingOrder",
    "Result",
    "Revival",
    "Sealed",
    "SettlementChange",
    "SettlementRequest",
    "Standing",
    "Standings",
    "StatePage",
    "StateStream",
    "Stream",
    "Submitted",
    "Suspension",
    "Swap",
    "Ticker",
    "Trade",
    "TradesUpdate",
    "Transfer",
    "UnknownEvent",
    "round_down",
    "round_up",
    "spell",
]

# `client` has imported the names that are in none of the others.
_MODULES = "errors", "numbers", "records", "events", "operations", "connection", "client"

if not TYPE_CHECKING:

    def __getattr__(name):
        """Imports the client on first use, since a node needs only `_text_files` to start."""
        for module in _MODULES if name in __all__ else ():
            if name in (names := vars(import_module(f"{__name__}.{module}"))):
                return globals().setdefault(name, names[name])
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return [*__all__, *(name for name in globals() if name.startswith("__"))]
