"""Tables from a running node, up to the block that is its newest when the export begins."""

import asyncio
from decimal import Decimal
from typing import Any, Final

from fairfill.errors import FairfillError
from fairfill.export import paging
from fairfill.export.query import Period, Query, Rows
from fairfill.export.tables import Row, fill_row, margin_row, order_row
from fairfill_client import Client, ClientError, RequestError

GIVE_UP_SECONDS: Final = 30.0
RATE_PAUSE_SECONDS: Final = 0.25
BLOCKS_AT_ONCE: Final = 32


async def node_rows(urls: list[str], query: Query) -> Rows:
    if query.table == "book":
        raise FairfillError("a node keeps no past books; export `book` from its data directory")
    if query.table == "standings" and query.end is not None:
        raise FairfillError("a node has only the present standings; use its data directory")
    try:
        async with Client(*urls, give_up_seconds=GIVE_UP_SECONDS) as client:
            async for rows in _Node(client, await client.call("info"), query).rows():
                yield rows
    except ClientError as error:
        raise FairfillError(str(error)) from error


class _Node:
    def __init__(self, client: Client, info: Row, query: Query) -> None:
        self.client = client
        self.info = info
        self.query = query
        start, end = query.period(info["time"])
        self.period = Period(start, min(end, info["time"] + 1))
        self.markets = {f"{each['base']}/{each['quote']}": each for each in info["markets"]}

    async def call(self, method: str, **params: Any) -> Any:
        """A public node rations its time, and a long export is sure to meet that limit."""
        while True:
            try:
                return await self.client.call(method, **params)
            except RequestError as error:
                if error.reason != "rate_limited":
                    raise
            await asyncio.sleep(RATE_PAUSE_SECONDS)

    async def rows(self) -> Rows:
        query, period = self.query, self.period
        query.note_markets(market["price_decimals"] for market in self.markets.values())
        if query.table == "standings":
            yield await self._standings()
            return
        if query.table == "candles":
            if query.interval == "1s" and self.info["oldest_height"]:
                query.warn("the chain is pruned, so its oldest candles of 1s may be gone")
            source = paging.candles(self.call, self._chosen_markets(), query.interval, period)
        else:
            heights = await self._heights()
            read = {"trades": self._trades, "fills": self._fills, "transfers": self._transfers}
            source = (read | {"orders": self._orders, "margin": self._margin})[query.table](heights)
        first = None
        async for rows in source:
            yield rows
            if rows:
                first = rows[0]["time"] if first is None else first
                query.progress(rows[-1]["time"] - first, period.end - first)
        if query.table != "candles" and (await self.call("info"))["oldest_height"] > heights.start:
            raise FairfillError("the node pruned some of this period meanwhile; export it again")

    async def _heights(self) -> range:
        oldest, newest = self.info["oldest_height"], self.info["height"]

        async def time_of(height: int) -> int:
            return int((await self.call("get_block", height=height))["time"])

        if oldest:
            self.query.check_kept(self.period, oldest, await time_of(oldest))
        first = await paging.first_height_at(self.period.start, oldest, newest, time_of)
        if self.query.end is None:
            return range(first, newest + 1)
        return range(first, await paging.first_height_at(self.period.end, oldest, newest, time_of))

    def _chosen_markets(self) -> list[str]:
        return sorted(self.markets) if self.query.name is None else [self.query.name.upper()]

    async def _accounts(self) -> list[Row]:
        return [row async for rows in paging.pages(self.call, "get_accounts") for row in rows]

    async def _trades(self, heights: range) -> Rows:
        markets, sources = self._chosen_markets(), []
        for market in markets:
            cursor = await self._last_trade_before(market, heights.start)
            params = {"market": market, "limit": paging.page_size(len(markets))}
            source = paging.pages(self.call, "get_trades", cursor, **params)
            sources.append(paging.labelled(source, market=market))
        async for rows in paging.merged(sources, "height", heights.stop):
            yield rows

    async def _last_trade_before(self, market: str, height: int) -> int:
        """Its id. Ids rise with heights, so the ids can be searched as the heights are."""

        async def height_of(number: int) -> int:
            page = await self.call("get_trades", market=market, before=number + 1, limit=1)
            return int(page["items"][0]["height"]) if page["items"] else -1

        newest = (await self.call("get_trades", market=market, limit=1))["items"]
        return (
            await paging.first_height_at(height, 1, newest[0]["id"] if newest else 0, height_of) - 1
        )

    async def _orders(self, heights: range) -> Rows:
        cursor = max(0, heights.start - 1)
        source = paging.pages(self.call, "get_order_events", cursor, market=self.query.name)
        async for messages in paging.merged([source], "height", heights.stop):
            yield [
                order_row(message, event, self.markets[message["market"]]["price_decimals"])
                for message in messages
                for event in message["events"]
            ]

    async def _margin(self, heights: range) -> Rows:
        coins = sorted(each["symbol"] for each in self.info["assets"] if each.get("backing"))
        coins = coins if self.query.name is None else [self.query.name]
        cursor, limit = max(0, heights.start - 1), paging.page_size(len(coins))
        sources = [
            paging.pages(self.call, "get_margin_events", cursor, asset=coin, limit=limit)
            for coin in coins
        ]
        async for messages in paging.merged(sources, "height", heights.stop):
            yield [
                margin_row({key: message[key] for key in ("height", "time", "asset")}, event)
                for message in messages
                for event in message["events"]
            ]

    async def _fills(self, heights: range) -> Rows:
        name, cursor = self.query.name, max(0, heights.start - 1)
        names = [name] if name else sorted(row["account"] for row in await self._accounts())
        params = {"market": self.query.market, "limit": paging.page_size(len(names))}
        sources = [paging.pages(self.call, "get_fills", cursor, account=n, **params) for n in names]
        decimals = {name: market["price_decimals"] for name, market in self.markets.items()}
        async for rows in paging.merged(sources, "height", heights.stop):
            yield [fill_row(row, decimals.get(row["market"])) for row in rows]

    async def _transfers(self, heights: range) -> Rows:
        """No method lists them, so every block is read."""
        name, digits = self.query.name, {a["symbol"]: a["precision"] for a in self.info["assets"]}
        if name is not None:
            await self.call("get_fills", account=name, limit=1)
        for at in range(0, len(heights), BLOCKS_AT_ONCE):
            asked = (self.call("get_block", height=h) for h in heights[at : at + BLOCKS_AT_ONCE])
            yield [
                {"height": block["height"], "time": block["time"], "from": op["account"]}
                | {"to": op["to"], "asset": (asset := op["asset"].upper())}
                | {"amount": f"{Decimal(op['amount']):.{digits[asset]}f}"}
                for block in await asyncio.gather(*asked)
                for op, result in zip(block["ops"], block["results"], strict=True)
                if op["op"] == "transfer"
                and result["ok"]
                and name in (None, op["account"], op["to"])
            ]
            self.query.progress(at, len(heights))

    async def _standings(self) -> list[Row]:
        """Ranks move between two pages, so one who would stand twice or not at all is asked for."""
        query, rows = self.query, {}
        simulated = {row["account"]: row["simulated"] for row in await self._accounts()}
        params: Row = {"unit": query.unit, "simulated": True, "limit": paging.page_size(1)}

        async def read(**more: object) -> Any:
            page = await self.call("get_standings", **params, **more)
            time = (await self.call("get_block", height=page["height"]))["time"]
            for item in page["items"]:
                stamp = {"height": page["height"], "time": time, "unit": page["unit"]}
                rows[item["account"]] = item | stamp | {"simulated": simulated.get(item["account"])}
            return page["next"]

        cursor = None if query.name else 0
        while cursor is not None:
            cursor = await read(after=cursor)
        for name in [query.name] if query.name else simulated.keys() - rows.keys():
            await read(account=name)
        return sorted(rows.values(), key=lambda row: row["rank"])
