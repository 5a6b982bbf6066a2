"""A ccxt bot that keeps one order at the best bid until it has bought what it wants.

python examples/ccxt_bot.py http://127.0.0.1:8766 KEY [SYMBOL [AMOUNT]]
"""

import asyncio
import sys
from contextlib import suppress

import ccxt

from fairfill_client.binance import ccxt_exchange


async def buy_at_the_bid(exchange, symbol, amount):
    """Nothing in here knows of fairfill."""
    bought = 0
    while bought < amount - exchange.market(symbol)["precision"]["amount"] / 2:
        while not (bids := (await exchange.fetch_order_book(symbol, 1))["bids"]):
            await asyncio.sleep(0.1)
        price, wanted = bids[0][0], round(amount - bought, 12)
        try:
            order = await exchange.create_post_only_order(symbol, "limit", "buy", wanted, price)
        except ccxt.OrderImmediatelyFillable:
            continue
        print(f"bidding {price} for {wanted}", flush=True)
        order = await until_closed_or_outbid(exchange, order)
        bought += order["filled"]
        if order["filled"]:
            print(f"bought {order['filled']} for {order['cost']}", flush=True)
        if order["status"] == "closed":
            return


async def until_closed_or_outbid(exchange, order):
    number, symbol = order["id"], order["symbol"]
    book = await exchange.watch_order_book(symbol)
    while order["status"] == "open":
        if book["bids"] and book["bids"][0][0] > order["price"]:
            try:
                return await exchange.cancel_order(number, symbol)
            except ccxt.OrderNotFound:
                pass
        # ccxt keeps `book` up to date meanwhile.
        await asyncio.sleep(0.1)
        order = await exchange.fetch_order(number, symbol)
    return order


async def main(url, key, symbol="GOLD/CORE", amount="1"):
    async with ccxt_exchange(url, key, pro=True) as exchange:
        await exchange.load_markets()
        try:
            await buy_at_the_bid(exchange, symbol, float(amount))
        finally:
            # Binance refuses to cancel nothing.
            with suppress(ccxt.OrderNotFound):
                await exchange.cancel_all_orders(symbol)


if __name__ == "__main__":
    if not 3 <= len(sys.argv) <= 5:
        sys.exit(__doc__)
    asyncio.run(main(*sys.argv[1:]))
