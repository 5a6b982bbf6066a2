"""The exchange as a pure function of its blocks: no I/O, clock, randomness or float."""

from fairfill.engine import exchange
from fairfill.engine.exchange import Engine
from fairfill.engine.rules import RULES_VERSION

COMPILED = not str(exchange.__file__).endswith(".py")

__all__ = ["COMPILED", "RULES_VERSION", "Engine"]
