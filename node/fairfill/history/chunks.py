"""History that waits to be written. Events are encoded at once, while they are in the cache."""

from typing import Final

import msgspec

from fairfill.engine.events import Event, OrderChanged, PositionSeized, Traded
from fairfill.history.topics import ACCOUNT, MARGIN, TRADES, BlockTopics

_encode_into: Final = msgspec.json.Encoder().encode_into


class Chunk:
    """One topic's entries as a JSON array, with the bounds that a search filters on."""

    def __init__(self, of_trades: bool) -> None:
        self.of_trades: Final = of_trades
        self.text: Final = bytearray()
        # The lowest and highest id, of trades or else of closed orders.
        self.low = 0
        self.high = 0
        self.fills = 0

    def add(self, height: int, time: int, events: list[Event]) -> None:
        self.text.extend(b",")
        _encode_into((height, time, events), self.text, -1)
        for event in events:
            if type(event) is OrderChanged:
                if event.status != "open":
                    self._include(event.order_id)
            elif type(event) is Traded:
                self.fills += 1
                if self.of_trades:
                    self._include(event.id)
            elif type(event) is PositionSeized:
                self.fills += 1

    def _include(self, number: int) -> None:
        self.high = max(self.high, number)
        self.low = min(self.low, number) if self.low else number

    def data(self) -> bytes:
        return b"[" + bytes(self.text[1:]) + b"]"


class Waiting:
    """The blocks since the history was last written."""

    def __init__(self) -> None:
        self.height = 0
        self.blocks = 0
        self.events = 0
        self.chunks: Final[dict[str, dict[str, Chunk]]] = {ACCOUNT: {}, TRADES: {}, MARGIN: {}}

    def add(self, topics: BlockTopics) -> None:
        self.height = topics.height
        self.blocks += 1
        self.events += topics.size
        for channel, chunks in self.chunks.items():
            for name, events in topics.by_channel[channel].items():
                chunk = chunks.get(name)
                if chunk is None:
                    chunks[name] = chunk = Chunk(channel == TRADES)
                chunk.add(topics.height, topics.time, events)
