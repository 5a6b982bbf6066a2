"""Simulated traders. Subclass `Trader` to add your own, and name it in a mix file."""

from fairfill_client.traders.crowd import Crowd
from fairfill_client.traders.mix import Group, Mix, read_mix
from fairfill_client.traders.trader import Op, Trader
from fairfill_client.traders.truth import SCENARIOS
from fairfill_client.traders.venue import Market, TradersError, Venue
from fairfill_client.traders.view import Account, View

__all__ = [
    "SCENARIOS",
    "Account",
    "Crowd",
    "Group",
    "Market",
    "Mix",
    "Op",
    "Trader",
    "TradersError",
    "Venue",
    "View",
    "read_mix",
]
