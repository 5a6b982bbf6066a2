"""A visitor borrows, is called, settles and lives through a black swan."""

from playwright.async_api import expect

from tests.web.visitor import borrow, feed, open_usd_market, place, run


async def test_a_borrower_is_margin_called(served, others, visitor):
    await open_usd_market(others)
    page = visitor.page
    await visitor.open(served)
    name = await visitor.join()
    await visitor.tab("Borrow")
    await visitor.type("#borrow", debt="100", collateral="3500")
    await visitor.sees("#borrow .preview", "1.750", "at once")
    await expect(page.locator("#borrow .problem")).to_be_visible()
    await visitor.type("#borrow", collateral="4000")
    await visitor.sees("#borrow .preview", "2.000", "0.0437 USD per CORE", "falls 12.5%")
    await visitor.click("Borrow USD")
    await visitor.sees("#rungs tbody tr:first-child", "You", "2.000")

    # The squeeze price is 0.04235 / 1.1 = 0.0385, and nobody bids, so the call waits there.
    await run(others, feed("0.04235"))
    await visitor.sees("#toasts", "Margin call: your USD position fell to a ratio of 1.694")
    await visitor.sees("#asks .called", "0.0385")
    await visitor.sees("#loans", "CALLED")
    await visitor.sees("#story", "1 position at or below")
    await visitor.sees("#checksum", "in step")

    await run(others, place("alice", "buy", "10000", "0.04"))
    await visitor.counts("#asks .called", 0)
    await visitor.counts("#loans tbody tr", 0)
    await visitor.sees("#balances", "7,402.59")
    call = (
        "Margin call. The feed was 0.0423 USD per CORE, and your ratio 1.694. "
        "It sold 2,597.41 CORE to cover 100 USD, with a penalty of 236.13 CORE."
    )
    await visitor.sees("#past-calls", call)
    # A browser that logs in later missed the call as it went by.
    login = await visitor.login()
    await page.evaluate("() => localStorage.clear()")
    await page.reload()
    await visitor.sees("#happenings", "Sold")
    await visitor.click("Choose a name or log in")
    await visitor.answer(Account=name, Key=login["key"])
    await visitor.click("Log in", "#dialog")
    await visitor.sees("#past-calls", call)
    await visitor.counts("#past-calls li", 1)
    await page.locator("#happenings button", has_text="Sold").click()
    await visitor.sees(
        "#dialog",
        f"Why {name} was the maker",
        "Ratio before1.694",
        "a penalty of 236.13 CORE",
        "This is the squeeze price",
        "100 USD ÷ 0.0385 = 2,597.40259740… CORE",
        "rounded up to 2,597.41 CORE",
    )


async def test_settlement_and_a_swan(served, others, visitor):
    await open_usd_market(others)
    await run(others, borrow("bob", "1000", "40000"))
    page = visitor.page
    await visitor.open(served)
    name = await visitor.join()
    await visitor.tab("Borrow")
    await visitor.type("#borrow", debt="50", collateral="5000")
    await visitor.click("Borrow USD")
    await visitor.sees("#loans", "5,000 CORE")
    await visitor.click("Repay all")
    await visitor.sees("#toasts", "You repaid 50 USD and got back 5,000 CORE")
    await visitor.type("#borrow", debt="100")
    await visitor.click("Safe")
    await visitor.click("Borrow USD")
    await visitor.sees("#loans", "7,000 CORE")

    await visitor.tab("Settle")
    await visitor.type("#settle", amount="10")
    await visitor.sees("#settle .preview", "200 CORE")
    await visitor.click("Force-settle USD")
    await visitor.sees("#toasts", "turned 10 USD into 200 CORE")
    await visitor.counts("#settlements li", 0)
    await visitor.page.locator("#trades .row.settle").click()
    await visitor.sees("#dialog", "that was bob's", "exactly at its price")
    await visitor.close_dialog()

    await run(others, feed("0.025"))
    await visitor.sees("#story", "Global settlement")
    await visitor.counts("#rungs tbody tr", 0)
    desktop = visitor.page.viewport_size
    await visitor.page.set_viewport_size({"width": 320, "height": 640})
    cut_off = "story => story.scrollHeight - story.clientHeight"
    assert await visitor.page.locator("#story").evaluate(cut_off) == 0
    await visitor.page.set_viewport_size(desktop)
    await visitor.type("#settle", amount="10")
    await visitor.click("Redeem USD")
    await visitor.sees("#toasts", "Redeemed 10 USD for 400 CORE")
    await run(others, feed("0.05"))
    await visitor.sees("#happenings", "Revived")
    await visitor.sees("#rungs", "mint")

    # The browser keeps nothing but the key.
    await page.reload()
    await visitor.tab("Fills")
    assert not await page.evaluate("() => /paid/.test(Object.values(localStorage))")
    for row, *texts in (
        ("#fills tr:has-text('Redeem USD') button", "Received400 CORE", "40 CORE per USD"),
        ("#fills tr:has-text('global') button", "black swan", f"{name}100 USD4,000 CORE"),
        ("#happenings button:has-text('Swan')", "Settlement price0.0250", "bob990 USD39,600"),
        ("#happenings button:has-text('Revived')", "Feed0.0500", "issuer, mint"),
    ):
        await page.locator(row).click()
        await visitor.sees("#dialog", *texts)
        await visitor.close_dialog()
