"""Market orders, stops, pairs, ticks and lots."""

from playwright.async_api import expect

from tests.web.visitor import feed, place, run

MARKET = "GOLD/CORE"


async def test_the_ticket(served, others, visitor):
    limits = {"market": MARKET, "tick_size": "0.05", "lot_size": "0.5"}
    asks = [place("alice", "sell", "1", price, MARKET) for price in ("30", "31", "500")]
    bids = [place("bob", "buy", "1", price, MARKET) for price in ("29", "25", "24")]
    await run(others, {"op": "set_market", "account": "mint", **limits}, feed("0.05"), *asks, *bids)
    page = visitor.page
    await visitor.open(served, f"?market={MARKET}")
    name = await visitor.join()
    price, amount = page.locator("#order [name=price]"), page.locator("#order [name=amount]")

    await visitor.choose("#order", type="post_only")
    await expect(price).to_have_value("29.00")
    await visitor.sees("#order", "Only waits in the book", "steps of 0.05", "lots of 0.5")
    await price.press("ArrowUp")
    await expect(price).to_have_value("29.05")
    await visitor.type("#order", price="30", amount="12 5")
    await visitor.sees("#order .preview", "must be a number")
    await visitor.type("#order", amount="1")
    await visitor.sees("#order .preview", "A post-only order must wait in the book")

    await page.locator("#asks button", has_text="31.00").click()
    await visitor.sees("#order .preview", "You pay61 CORE")
    for fields, refusal in (
        ({"price": "30.01"}, "not a multiple of the price step, 0.05"),
        ({"price": "30", "amount": "0.7"}, "not a multiple of the lot, 0.5"),
        ({"amount": "9" * 20}, "larger than the exchange can count"),
        ({"price": "9" * 20, "amount": "1"}, "more digits than the exchange can hold"),
    ):
        await visitor.type("#order", **fields)
        await visitor.sees("#order .preview", refusal)

    await visitor.choose("#order", type="market")
    await visitor.type("#order", amount="320")
    await visitor.sees("#order .preview", "With a slippage of 5% this could cost 10,080 CORE")
    await visitor.click("All", "#order")
    await expect(amount).to_have_value("317")
    await visitor.sees("#order .preview", "Never above31.5", "Average price30.5", "Worst price31")
    await visitor.click("Buy GOLD")
    await visitor.sees("#toasts", "Bought 2 GOLD")
    await visitor.sees("#balances", "9,939.00")
    await visitor.sees("#worth", "Worth 500.05 USD", "Profit +0.05")
    await visitor.sees("#fills tbody tr:first-child", "Buy GOLD/CORE", "31")

    await page.get_by_role("radio", name="Sell").check()
    await visitor.choose("#order", type="oco")
    await visitor.type("#order", price="40", stop="29", amount="1")
    await visitor.click("Sell GOLD")
    await visitor.sees("#orders", "stop loss 29", "paired with")
    await expect(amount).to_have_value("")
    await visitor.choose("#order", type="trail")
    await visitor.type("#order", trail="150", amount="0.5")
    await visitor.sees("#order .preview", "The trail must be under 100%")
    await visitor.type("#order", trail="50%")
    await visitor.click("Sell GOLD")
    await visitor.sees("#orders", "trails by 50%, now at 15.5")
    await expect(amount).to_have_value("")
    await visitor.choose("#order", type="take_profit")
    await visitor.type("#order", stop="45", limit="44", amount="0.5")
    await visitor.click("Sell GOLD")
    await visitor.sees("#orders", "take profit 45")
    for level in ("↓ Your sell stop loss 29.00", "↑ Your sell 40.00", "↑ Your sell take profit"):
        await visitor.chart_shows(level)

    await run(others, place("alice", "sell", "1", "29", MARKET))
    await visitor.sees("#toasts", "A trade at 29 fired your stop", "traded 1 GOLD for 25 CORE")
    assert len((await others.call("get_account", account=name))["orders"]) == 2
    await visitor.tab("Fills")
    await page.locator("#fills").get_by_role("button", name="Explain").first.click()
    await visitor.click("trade 3", "#dialog")
    await visitor.sees("#dialog", "trade 3, explained", "29 CORE per GOLD")
    await visitor.close_dialog()

    await page.get_by_role("radio", name="Buy").check()
    await visitor.choose("#order", type="gtc")
    await visitor.order("Buy", "30", "26")
    await visitor.sees("#bids", "26.00")
    await run(others, *[place("alice", "sell", "0.5", "26", MARKET)] * 60)
    await visitor.counts("#fills tbody tr", 50)
    await visitor.click("Older →")
    await visitor.counts("#fills tbody tr", 13)
    await visitor.click("← Newer")
    await visitor.counts("#fills tbody tr", 50)


async def test_a_price_between_ticks_and_what_becomes_of_stops(served, others, visitor):
    tick = {"op": "set_market", "account": "mint", "market": MARKET, "tick_size": "0.05"}
    await run(others, place("alice", "sell", "2", "30.02", MARKET), tick)
    page = visitor.page
    await visitor.open(served, f"?market={MARKET}")
    name = await visitor.join()
    await expect(page.locator("#order [name=price]")).to_have_value("30.05")
    await page.locator("#asks button", has_text="30.02").click()
    await visitor.click("Buy GOLD")
    await visitor.sees("#toasts", "Bought 2 GOLD")

    await page.get_by_role("radio", name="Sell").check()
    await visitor.choose("#order", type="stop_loss")
    await visitor.type("#order", stop="31", amount="1")
    await visitor.sees("#order .preview", "stop loss must be below the last trade")
    await run(others, place("bob", "buy", "1", "29", MARKET))
    await page.locator("#bids button", has_text="29.00").click()
    await visitor.click("Sell GOLD")
    await visitor.sees("#orders", "stop loss 29", "1 GOLD")
    await expect(page.locator("#order [name=amount]")).to_have_value("")

    await others.call("login", **await visitor.login())
    stop = {"op": "place", "account": name, "market": MARKET, "side": "sell", "price": "market"}
    pair = {"op": "place_oco", "account": name, "market": MARKET, "side": "sell", "amount": "0.5"}
    await run(
        others,
        {**stop, "amount": "0.5", "trail": "0.5"},
        {**pair, "legs": [{"price": "40"}, {"price": "market", "stop_loss": "10"}]},
        *[place(name, "buy", "1", "1", MARKET)] * 11,
    )
    await visitor.sees("#orders", "paired with #7")
    await run(others, place("bob", "buy", "0.2", "40", MARKET))
    await visitor.sees("#toasts", "cancelled its stop. The other 0.3 GOLD have none")
    await visitor.sees("#orders", "no stop: #7 is cancelled", "now at 20")
    await expect(page.locator("#orders")).not_to_contain_text("paired")
    for line in "Your sell stop loss 29.00", "Your sell trailing stop 20.00":
        await visitor.chart_shows(line)

    await run(
        others,
        {"op": "cancel_all", "account": "bob"},
        *({"op": "cancel", "account": name, "order_id": number} for number in range(8, 19)),
        *(place(*who, "3", "28", MARKET) for who in (("bob", "buy"), ("alice", "sell"))),
    )
    await visitor.sees("#toasts", "A trade at 28 fired", "#4 fired, and sold nothing")
    await page.reload()
    await visitor.tab("Closed")
    await visitor.sees("#closed", "Bought 2 GOLD", "It was cancelled", "other order of its pair")
    await visitor.sees("#closed tr:has-text('#4 ')", "Fired, and sold nothing", "no more buyers")
    await visitor.click("Fired by trade 3")
    await visitor.sees("#dialog", "trade 3, explained", "28 CORE per GOLD")
