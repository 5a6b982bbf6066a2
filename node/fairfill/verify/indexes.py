"""Checks what is stored beside the blocks: history, candles, receipts and credentials."""

from collections import defaultdict, deque
from typing import Final

import msgspec

from fairfill.chain.blocks import Block
from fairfill.chain.credentials import JOIN_CODE
from fairfill.chain.receipts import read_receipts
from fairfill.engine.events import KeyChanged, Registered, RegistrationChanged
from fairfill.engine.state import State
from fairfill.history.candles import INTERVAL_SECONDS, Candle
from fairfill.history.index import CHUNK_BLOCKS_MAX, History, read_candle
from fairfill.history.view import chunk_name
from fairfill.store.base import Store
from fairfill.store.packing import damaged
from fairfill.store.records import HIGHEST, BlockRow, ReceiptRow
from fairfill.verify.chunks import ChunkAudit
from fairfill.wire import present

CANDLES_PER_READ: Final = 1_000
RECEIPTS_PER_READ: Final = 100


class IndexAudit:
    """Is shown every block in order, and builds the indexes again as a node would."""

    def __init__(self, store: Store, state: State, first: int, last: int) -> None:
        self.store = store
        self.state = state
        self.first = first
        self.last = last
        self.history = History(store, state.listed, first - 1)
        # A candle that began before the first kept block may hold trades that are pruned.
        self._whole_after = -1
        self._chunks = ChunkAudit(store, first)
        self._candles: dict[str, list[_CandleAudit]] = {}
        # By account, or `JOIN_CODE`: the height of the newest block that set its key.
        self._keyed = {a.name: 0 for a in state.genesis.accounts} if first == 0 else {}
        self._receipts: deque[ReceiptRow] = deque()
        self._receipts_read = -1

    async def check_block(self, row: BlockRow, block: Block) -> None:
        if row.height == self.first > 0:
            self._whole_after = row.time
        self.history.add(row.height, row.time, block.events)
        if row.indexed == 1:
            await self._check_written(row.height)
        elif row.indexed != 0 or self.history.waiting.blocks > CHUNK_BLOCKS_MAX:
            raise damaged(f"the block at height {row.height}")
        for event in block.events:
            if type(event) is Registered or type(event) is KeyChanged:
                self._keyed[event.account] = row.height
            elif type(event) is RegistrationChanged and event.mode == "code":
                self._keyed[JOIN_CODE] = row.height
        await self._check_receipts(row, block)

    async def finish(self) -> None:
        for stray in await self.store.chunks_between(self.history.indexed_height, HIGHEST):
            raise damaged(chunk_name(stray))
        self._chunks.check_client_ids()
        for market in self.state.listed:
            for audit in self._candle_audits(market):
                await audit.compare(HIGHEST, self.history.indexed_height)
        for stray_receipts in await self.store.receipts(self.last + 1, HIGHEST, 0, 1):
            raise damaged(f"the record of idempotency keys at height {stray_receipts.height}")
        await self._check_credentials()

    async def _check_written(self, height: int) -> None:
        history = self.history
        await self._chunks.check_written(history, height)
        for market, series in history.unwritten_series():
            (audit,) = [a for a in self._candle_audits(market) if a.seconds == series.seconds]
            await audit.expect(series.recent[len(series.recent) - series.unwritten :], height)
        history.mark_written()

    def _candle_audits(self, market: str) -> list["_CandleAudit"]:
        if market not in self._candles:
            self._candles[market] = [
                _CandleAudit(self.store, market, seconds, self._whole_after)
                for seconds in INTERVAL_SECONDS.values()
            ]
        return self._candles[market]

    async def _check_receipts(self, row: BlockRow, block: Block) -> None:
        """Each success that a repeat would be told of is among the block's, in order."""
        while True:
            if not self._receipts and self._receipts_read < self.last:
                first = self._receipts_read + 1
                self._receipts += await self.store.receipts(first, self.last, 0, RECEIPTS_PER_READ)
                self._receipts_read = self._receipts[-1].height if self._receipts else self.last
            if not self._receipts or self._receipts[0].height > row.height:
                return
            stored = self._receipts.popleft()
            receipts = read_receipts(stored)
            if stored.height == row.height:
                results = iter(present.results(self.state, block.results()))
                told = [one for each in receipts for one in msgspec.json.decode(each.results)]
                if stored.uptime != row.uptime or not all(
                    any(present.says_the_same(result, now) for now in results)
                    for result in told
                    if result["ok"]
                ):
                    raise damaged(f"the record of idempotency keys at height {row.height}")

    async def _check_credentials(self) -> None:
        stored = defaultdict(list)
        for row in await self.store.credentials(0, HIGHEST):
            stored[row.account].append(row)
        has_code = JOIN_CODE in stored or JOIN_CODE in self._keyed
        has_code = has_code or self.state.registration() == "code"
        for name in [*self.state.accounts, *[JOIN_CODE] * has_code]:
            rows, height = stored.pop(name, []), self._keyed.get(name)
            if (
                len(rows) != 1
                or len(rows[0].key_hash) != 32
                or not self._fits(rows[0].height, height)
            ):
                what = "the join code" if name == JOIN_CODE else f"the key of {name}"
                raise damaged(f"{what}, stored at height {height or 0},")
        for stray, *_ in stored.values():
            raise damaged(f"a key stored at height {stray.height}")

    def _fits(self, stored: int, registered: int | None) -> bool:
        return stored < self.first if registered is None else stored == registered


class _CandleAudit:
    """One market's candles of one length, compared a batch at a time."""

    def __init__(self, store: Store, market: str, seconds: int, whole_after: int) -> None:
        self.store = store
        self.market = market
        self.seconds = seconds
        self.whole_after = whole_after
        self.compared_to = -1
        # By time: the candle's fields, and the height at which it was last written.
        self.wanted: dict[int, tuple[list[int], int]] = {}

    async def expect(self, written: list[Candle], height: int) -> None:
        for candle in written:
            self.wanted[candle.time] = candle.fields(), height
        if len(self.wanted) > CANDLES_PER_READ:
            await self.compare(written[-1].time, height)

    async def compare(self, before: int, height: int) -> None:
        while rows := await self.store.candles(
            self.market, self.seconds, self.compared_to, before, False, CANDLES_PER_READ
        ):
            for row in rows:
                fields, written = self.wanted.pop(row.time, (None, height))
                is_right = fields is not None and read_candle(row).agrees_with(fields)
                if not is_right and row.time > self.whole_after:
                    raise self._wrong(row.time, written)
            self.compared_to = rows[-1].time
        for time in [time for time in self.wanted if time < before]:
            _, written = self.wanted.pop(time)
            if time > self.whole_after:
                raise self._wrong(time, written)

    def _wrong(self, time: int, height: int) -> Exception:
        what = f"the {self.seconds} s candle of {self.market} at time {time}"
        return damaged(f"{what}, written by height {height},")
