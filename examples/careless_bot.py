"""A bot with two common mistakes, which test_careless_bot.py catches. Do not copy it."""

import asyncio
import uuid

from fairfill_client import Connection

PATIENCE_SECONDS = 1


class CarelessBot:
    def __init__(self, market):
        self.market = market
        self.bids = {}

    async def start(self, url, account, key):
        self.account = account
        self.node = await Connection.open(url, lambda _, message: self.update(message))
        await self.node.call("login", {"account": account, "key": key})
        self.update(await self.node.call("subscribe", {"channel": "book", "market": self.market}))

    def update(self, message):
        # The first mistake: it never compares `prev` with the last height, nor the checksum.
        self.bids = {
            p: size for p, size in (self.bids | dict(message["bids"])).items() if float(size)
        }

    async def buy(self, price, amount):
        order = {"op": "place", "account": self.account, "market": self.market, "side": "buy"}
        while True:
            # The second: a new key for each try, so the node takes each for a new order.
            key = uuid.uuid4().hex
            params = {"ops": [order | {"price": price, "amount": amount}], "idempotency_key": key}
            try:
                return await asyncio.wait_for(self.node.call("submit", params), PATIENCE_SECONDS)
            except TimeoutError:
                continue
