"""One gesture never does two things, or something other than what was shown."""

import re
import time

from playwright.async_api import expect

from tests.support.node import NodeProcess, Wire
from tests.web.visitor import GENESIS, borrow, feed, open_usd_market, place, run


async def state_of(wire, name):
    await wire.call("submit", ops=[])
    return await wire.call("get_account", account=name)


async def test_a_double_click_or_a_held_key_acts_once(served, others, visitor):
    await open_usd_market(others)
    await run(others, place("alice", "buy", "5100", "0.05"), place("bob", "sell", "100", "0.05"))
    page = visitor.page
    await visitor.open(served)
    await page.locator("#bids button:enabled").click()
    joined = visitor.sees("#coach", "Start by selling")
    await visitor.double_click("#order [type=submit]", joined, onto="Sell CORE")
    name = await page.locator("#who").inner_text()

    await page.locator("#bids button:enabled").focus()
    for _ in range(4):
        await page.keyboard.down("Enter")
        await page.wait_for_timeout(30)
    await page.keyboard.up("Enter")
    assert (await state_of(others, name))["balances"]["CORE"]["free"] == "10000.00"

    for count, price in enumerate(("0.08", "0.09", "0.07"), 1):
        await visitor.order("Sell", "100", price)
        await visitor.counts("#orders tbody tr", count)
        await expect(page.locator("#order [name=amount]")).to_have_value("")
    # The order under the pointer fills, and the next one does not slide there.
    await page.locator("#orders .commits").first.hover()
    await run(others, place("alice", "buy", "100", "0.07"))
    await visitor.sees("#orders tbody tr:first-child", "closed")
    await page.mouse.down()
    await page.mouse.up()
    await visitor.sees("#toasts", "no longer open")
    await page.mouse.move(0, 0)
    await visitor.counts("#orders tbody tr", 2)
    await page.locator("#tab-orders").click()

    async def next_order_is_under_the_pointer():
        await visitor.sees("#toasts", "is cancelled")
        await page.mouse.move(0, 0)
        await visitor.counts("#orders tbody tr", 1)

    await visitor.double_click("#orders .commits", next_order_is_under_the_pointer(), onto="Cancel")
    assert len((await state_of(others, name))["orders"]) == 1

    await visitor.tab("Borrow")
    await visitor.type("#borrow", debt="100", collateral="5000", target="7/3")
    borrowed = visitor.sees("#borrow [type=submit]", "Adjust position")
    await visitor.double_click("#borrow [type=submit]", borrowed, onto="Repay all", across=0.8)
    assert len((await state_of(others, name))["positions"]) == 1
    await visitor.sees("#balances", "5,000.00", "owes 100.00")

    await expect(page.locator("#borrow [name=target]")).to_have_value("7/3")
    await visitor.type("#borrow", collateral="5001")
    await visitor.click("Adjust position")
    await visitor.sees("#loans", "5,001 CORE")

    await page.locator("#who").click()
    await page.evaluate("""() => addEventListener("copy", () => {
      window.copied = document.activeElement.value;
    })""")
    await visitor.click("Log out")
    await visitor.click("Copy login")
    await visitor.click("Forget the key and log out")
    await visitor.click("Choose a name or log in")
    await visitor.answer(Key=await page.evaluate("() => window.copied"))
    await visitor.click("Log in", "#dialog")
    await visitor.sees("#who", name)


async def test_a_form_does_not_change_its_meaning(served, others, visitor):
    await open_usd_market(others)
    page = visitor.page
    await visitor.open(served)
    name = await visitor.join()
    await visitor.order("Sell", "100", "0.06")
    await visitor.counts("#orders tbody tr", 1)
    await page.reload()
    await visitor.sees("#order [type=submit]", "Sell CORE")
    await run(others, place("alice", "buy", "50", "0.06"))
    await visitor.sees("#toasts", "traded 50 CORE for 3 USD")
    await visitor.sees("#orders", "50 CORE filled")
    await visitor.painted()
    await expect(page.get_by_role("radio", name="Sell")).to_be_checked()

    await run(others, place("alice", "buy", "10", "0.01"))
    await visitor.click("Amend")
    await visitor.answer(Size="40")
    await visitor.sees("#dialog .preview", "50 CORE has filled")
    await visitor.answer(Size="100", Price="0.006")
    await visitor.sees("#dialog .preview", "You receive0.1 USD")
    await visitor.click("Amend order")
    await visitor.sees("#dialog .warning", "trades at once")
    assert (await state_of(others, name))["orders"][0]["price"] == "0.06"
    await visitor.close_dialog()
    await run(others, place("alice", "buy", "40", "0.05"))
    await visitor.click("Amend")
    await visitor.answer(Price="0.05")
    await visitor.click("Amend order")
    await visitor.sees("#dialog .warning", "trades at once")
    await page.get_by_role("button", name="Amend and trade").press("Enter")
    await visitor.sees("#toasts", "traded 40 CORE for 2 USD, less a fee of 0.02 USD")
    await visitor.click("Cancel")

    await visitor.tab("Borrow")
    await visitor.type("#borrow", debt="100", collateral="4000")
    await visitor.click("Borrow USD")
    await visitor.sees("#loans", "4,000 CORE")
    await visitor.type("#borrow", debt="99", collateral="6000")
    await run(others, feed("0.04235"))
    for total in (40, 80):
        await run(others, place("alice", "buy", "40", "0.0385"))
        await visitor.sees("#toasts", f"Margin calls sold {total} CORE")
    await visitor.counts("#fills tbody tr:has-text('margin call')", 2)
    await visitor.counts("#toasts p:has-text('Margin calls sold')", 1)
    await visitor.chart_shows("Margin calls in ")
    debt = (await state_of(others, name))["positions"][0]["debt"]
    await visitor.click("Adjust position")
    await visitor.sees("#loans", "6,000 CORE")
    assert (await state_of(others, name))["positions"][0]["debt"] == debt

    await run(others, feed("0.05"), borrow("bob", "1000", "40000"), feed("0.025"))
    await visitor.sees("#toasts", "The global settlement took")
    await visitor.sees("#fills", "global settlement")
    await visitor.tab("Settle")
    await visitor.type("#settle", amount="10")
    await visitor.click("Redeem USD")
    await visitor.sees("#toasts", "Redeemed 10 USD")
    await expect(page.locator("#settle [name=amount]")).to_have_value("")
    await visitor.type("#settle", amount="10")
    await run(others, feed("0.05"))
    await visitor.sees("#settle [type=submit]", "Force-settle")
    await expect(page.locator("#settle [name=amount]")).to_have_value("")


async def test_a_loan_that_is_called_at_once_asks_first(served, others, visitor):
    await open_usd_market(others)
    await run(others, place("alice", "buy", "100000", "0.05"))
    await visitor.open(served)
    name = await visitor.join()
    # The second half of a double click on "Get a funded account" opens nothing.
    await visitor.page.locator("#who").dispatch_event("click", {"detail": 2})
    await expect(visitor.page.get_by_role("dialog")).to_be_hidden()
    await visitor.tab("Borrow")
    await visitor.type("#borrow", debt="100", collateral="3000")
    await visitor.sees("#borrow .warning", "margin-called at once")
    await visitor.click("Borrow USD")
    await visitor.sees("#dialog", "called at once")
    assert (await state_of(others, name))["balances"]["CORE"]["free"] == "10000.00"
    # The position changes while the dialog asks.
    await others.call("login", **await visitor.login())
    await run(others, borrow(name, "100", "4000"))
    await visitor.page.get_by_role("button", name="Borrow and be called").press("Enter")
    await visitor.sees("#dialog", "Your position has changed")
    await visitor.close_dialog()
    await visitor.sees("#loans", "100 USD4,000 CORE")

    await run(others, {"op": "settle", "account": "alice", "asset": "USD", "amount": "10"})
    await visitor.sees("#toasts", "A holder's force settlement took 200 CORE")
    await visitor.sees("#fills", "force-settled")

    await visitor.sees("#worth", "Worth")
    await expect(visitor.page.locator("#worth")).to_be_visible()
    await visitor.page.locator("#who").press("Enter")
    await visitor.click("Log out")
    await visitor.page.get_by_role("button", name="Forget the key").press("Enter")
    await expect(visitor.page.locator("#worth")).to_be_hidden()


async def test_a_market_order_does_not_follow_a_book_that_has_just_emptied(served, others, visitor):
    await run(others, *(place("alice", "sell", "1", price, "GOLD/CORE") for price in ("30", "500")))
    page = visitor.page
    await visitor.open(served, "?market=GOLD/CORE")
    name = await visitor.join()
    await visitor.choose("#order", type="market")
    await visitor.type("#order", amount="1")
    await visitor.sees("#order .preview", "Never above31.5", "You pay30 CORE")

    now = time.time()
    await page.clock.set_fixed_time(now)
    await run(others, place("bob", "buy", "1", "30", "GOLD/CORE"))
    await visitor.sees("#order .preview", "1 GOLD would not trade", "More slippage")
    await visitor.click("Buy GOLD")
    await visitor.sees("#toasts", "1 GOLD did not trade")
    assert (await state_of(others, name))["balances"]["CORE"]["free"] == "10000.00"

    await page.clock.set_fixed_time(now + 2)
    await visitor.type("#order", amount="1")
    await visitor.sees("#order .preview", "Never above525", "You pay500 CORE")


# A list is held for six seconds, which a busy machine could spend between two taps.
HOLD_FOR_GOOD = """{
  const later = setTimeout;
  setTimeout = (action, ms) => later(action, ms === 6000 ? 1e6 : ms);
}"""
KEEP_LABELS = """{
  const { fillText } = CanvasRenderingContext2D.prototype;
  window.labels = new Set();
  CanvasRenderingContext2D.prototype.fillText = function (text, ...place) {
    labels.add(text);
    fillText.call(this, text, ...place);
  };
}"""


async def test_what_a_finger_touches_stands_still_and_days_have_dates(tmp_path, visitor):
    page, start, day_ms = visitor.page, int(time.time()) * 1000 + 60_000, 86_400_000
    await page.clock.set_fixed_time(start / 1000)
    await page.add_init_script(HOLD_FOR_GOOD + KEEP_LABELS)
    with NodeProcess(tmp_path, "--manual-blocks", genesis=GENESIS) as node:
        async with Wire(node.url, "alice", "bob") as wire:

            async def trade(amount, time):
                orders = (("alice", "buy"), ("bob", "sell"))
                ops = [place(*who, str(amount), "30", "GOLD/CORE") for who in orders]
                await wire.block(*ops, time=time)

            await trade(1, start)
            now = start + 2 * day_ms
            for second in range(100):
                await trade(100 + second, now + second * 1000)
            await visitor.open(node, "?market=GOLD/CORE")
            await visitor.click("1h")
            dates = r"[...labels].filter((text) => /^[A-Z]\w+ \d+ \d\d:00$/.test(text))"
            await page.wait_for_function(f"() => {dates}.length > 1")

            await visitor.click("1s")
            await visitor.sees("#candle-readout", "V 199")
            await visitor.touch([300], [303])
            chart = await page.locator("#candles").get_attribute("aria-label")
            assert re.search(r"V 1[0-8]\d", chart)
            await trade(500, now + 105_000)
            await visitor.sees("#trades", "500.00")
            await visitor.painted()
            await expect(page.locator("#candles")).to_have_attribute("aria-label", chart)

            # The first tap comes just after the rows have moved.
            row = await page.locator("#trades button").first.bounding_box()
            await visitor.touch([row["x"] + 40], y=row["y"] + 8)
            await expect(page.locator("#tape .paused")).to_be_visible()
            await expect(page.get_by_role("dialog")).to_be_hidden()
            await trade(600, now + 106_000)
            await visitor.sees("#figures", "24h trades102")
            await visitor.touch([row["x"] + 40], y=row["y"] + 8)
            await visitor.sees("#dialog", "trade 102, explained")
        await page.close()
