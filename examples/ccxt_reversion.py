"""A ccxt bot that bids below a moving average of the price, and offers above it.

python examples/ccxt_reversion.py http://127.0.0.1:8766 KEY [SYMBOL [AMOUNT]]
"""

import asyncio
import sys
from contextlib import suppress

import ccxt

from fairfill_client.binance import ccxt_exchange

BAND = 0.001
SECONDS = 2
# The share of the way to the middle price that the average goes each time.
WEIGHT = 0.1


async def quote(exchange, symbol, amount):
    """Nothing in here knows of fairfill."""
    average = None
    while True:
        book = await exchange.watch_order_book(symbol)
        if not (book["bids"] and book["asks"]):
            continue
        bid, ask = book["bids"][0][0], book["asks"][0][0]
        middle = (bid + ask) / 2
        average = middle if average is None else average + WEIGHT * (middle - average)
        await cancel_all(exchange, symbol)
        prices = {"buy": min(bid, average * (1 - BAND)), "sell": max(ask, average * (1 + BAND))}
        for side, price in prices.items():
            with suppress(ccxt.OrderImmediatelyFillable, ccxt.InsufficientFunds):
                await exchange.create_post_only_order(symbol, "limit", side, amount, price)
        await asyncio.sleep(SECONDS)


async def show_fills(exchange, symbol):
    while True:
        for fill in await exchange.watch_my_trades(symbol):
            print(f"{fill['datetime']} {fill['side']} {fill['amount']} at {fill['price']}")


async def cancel_all(exchange, symbol):
    # Binance refuses to cancel nothing.
    with suppress(ccxt.OrderNotFound):
        await exchange.cancel_all_orders(symbol)


async def main(url, key, symbol="GOLD/CORE", amount="0.1"):
    async with ccxt_exchange(url, key, pro=True) as exchange:
        await exchange.load_markets()
        try:
            await asyncio.gather(
                quote(exchange, symbol, float(amount)), show_fills(exchange, symbol)
            )
        finally:
            await cancel_all(exchange, symbol)


if __name__ == "__main__":
    if not 3 <= len(sys.argv) <= 5:
        sys.exit(__doc__)
    with suppress(KeyboardInterrupt):
        asyncio.run(main(*sys.argv[1:]))
