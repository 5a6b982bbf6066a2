"""An exchange node. From Python, only `Exchange` and `fairfill.testing` are public."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fairfill.library import Exchange

__version__ = "0.3.0"
__all__ = ["Exchange", "__version__"]

if not TYPE_CHECKING:

    def __getattr__(name):
        """Every command and every run of pytest imports this package, so the engine waits."""
        if name != "Exchange":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from fairfill.library import Exchange

        return Exchange
