"""The bot that `backtest` times: it reads every change of a book, and stays at its top."""

import asyncio
import sys

from fairfill_client import Client


async def main(url, market):
    async with Client(url) as client:
        me, quoted = await client.register("follower"), None
        async for book in await client.book(market):
            top = book.bids and book.asks and (book.bids[0].price, book.asks[0].price)
            if top and top != quoted:
                quotes = [
                    me.ops.place(market, side, price=price, amount="0.001", tif="post_only")
                    for side, price in zip(("buy", "sell"), top, strict=True)
                ]
                await client.submit([me.ops.cancel_all(market), *quotes])
                quoted = top


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
