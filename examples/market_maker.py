"""Quote both sides around the last trade: python market_maker.py [URL [MARKET [PRICE]]]"""

import asyncio
import secrets
import sys
from decimal import Decimal

from fairfill_client import Client, round_down, round_up


async def main(url="ws://127.0.0.1:8765/ws", market="GOLD/CORE", first_price="2000"):
    async with Client(url) as client:
        # If this program or its network dies, the node takes the quotes off the book.
        me = await client.register(f"maker-{secrets.token_hex(3)}", cancel_on_disconnect=True)
        decimals = (info := await client.info()).market(market).price_decimals
        amount = min(1, info.faucet.get(market.partition("/")[0], 10) / 10)
        news, ticker = await client.account(me.name), await client.ticker(market)
        last, centre, resting = Decimal(first_price), None, set()
        async for _ in await client.blocks():  # a block's other messages have come by now
            last = next((tick.last for tick in reversed(ticker.drain()) if tick.last), last)
            for update in news.drain():
                resting -= {order.order_id for order in update.orders if order.status != "open"}
                for fill in update.fills:
                    print(f"{fill.side}: paid {fill.paid} {fill.paid_asset} for {fill.received}")
            if last == centre and len(resting) == 2:
                continue
            bid = round_down(last * Decimal("0.9995"), decimals)
            ask = round_up(last * Decimal("1.0005"), decimals)
            print(f"quoting {bid} to {ask}")
            # One submit runs in one block, so the book never shows a gap between old and new.
            ops = [
                me.ops.cancel_all(market),
                me.ops.place(market, "buy", price=bid, amount=amount, tif="post_only"),
                me.ops.place(market, "sell", price=ask, amount=amount, tif="post_only"),
            ]
            results = (await client.submit(ops)).results
            centre, resting = last, {r.order_id for r in results if r.status == "open"}


asyncio.run(main(*sys.argv[1:]))
