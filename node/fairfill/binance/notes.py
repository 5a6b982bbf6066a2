"""What Binance repeats about an order, and the ledger has no field for. It is only in memory."""

from collections import OrderedDict
from typing import Final

from fairfill.binance.spelling import Json

NOTES_KEPT: Final = 100_000


class Notes:
    """Fields by account and name, for the newest orders that have any."""

    def __init__(self) -> None:
        self._fields: OrderedDict[tuple[str, str | int], Json] = OrderedDict()

    def of(self, account: str, name: str | int | None) -> Json:
        return self._fields.get((account, name or ""), {})

    def set(self, account: str, name: str | int, fields: Json) -> None:
        self._fields.pop((account, name), None)
        if fields:
            self._fields[account, name] = fields
            if len(self._fields) > NOTES_KEPT:
                self._fields.popitem(last=False)
