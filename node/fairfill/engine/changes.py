"""What a block has touched, so that ending it costs nothing for the rest."""

from __future__ import annotations

from typing import TYPE_CHECKING, Final

if TYPE_CHECKING:
    from fairfill.engine.book import Side
    from fairfill.engine.ledger import Asset
    from fairfill.engine.smartcoins.coin import Coin


class Changes:
    """It may list too much, since work that is undone stays listed."""

    def __init__(self) -> None:
        # By the asset's index, which is the order of their events.
        self.assets: Final[dict[int, Asset]] = {}
        self.coins: Final[dict[int, Coin]] = {}
        self.sides: list[Side] = []
        # The accounts whose holdings may have changed since the round began, whatever the block.
        self.holders: Final[set[str]] = set()
        # Those of earlier rounds that no reset has visited since.
        self.not_reset: Final[set[str]] = set()
        self.is_faucet_new = False
        # The sides that the last block touched.
        self.sealed_sides: list[Side] = []
