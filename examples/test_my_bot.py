"""A bot's own test, against a real node whose clock the test holds: pytest test_my_bot.py

With `manual`, time moves only on `advance`, so the test never sleeps and never flakes.
"""

from decimal import Decimal

import pytest

from fairfill_client.sync import Client

MARKET, START = "GOLD/CASH", 1_700_000_000_000
GENESIS = {
    "time": START,
    "assets": [{"symbol": "GOLD", "precision": 2}, {"symbol": "CASH", "precision": 2}],
    "markets": [{"base": "GOLD", "quote": "CASH", "price_decimals": 2}],
}


def bid_under_the_ask(bot, book, now):
    """The strategy under test: bid one below the best ask, for a minute."""
    price = book.best_ask.price - 1
    return [bot.ops.place(MARKET, "buy", price=price, amount=2, expires=now + 60_000)]


@pytest.mark.fairfill(genesis=GENESIS, manual=True)
def test_the_bid_fills_at_its_own_price_and_the_rest_expires(fairfill_node):
    node = fairfill_node
    key = node.account("bot", CASH="1000")
    node.book(MARKET, asks=[("101", "5")])

    with Client(node.url) as client:
        bot = client.login("bot", key)
        reply = client.submit_nowait(bid_under_the_ask(bot, client.book(MARKET), START))
        client.advance()  # on the bot's own connection, so that it comes after the order
        (bid,) = reply.result().results
    node.trade(MARKET, "100", amount="0.5")
    node.advance(60)

    order = node.client.get_order("bot", bid.order_id)
    assert (order.filled, order.reason) == (Decimal("0.5"), "expired")
    assert node.client.get_account("bot").free("CASH") == 950
