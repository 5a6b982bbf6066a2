"""A visitor trades, swaps and has their fills explained."""

from playwright.async_api import expect

from tests.support.node import NodeProcess, key_of
from tests.web.visitor import GENESIS, open_usd_market, place, run


async def test_a_newcomer_trades_and_has_the_fill_explained(served, others, visitor):
    await open_usd_market(others)
    await run(others, place("alice", "buy", "5000", "0.0513"))
    page = visitor.page
    await visitor.open(served)
    await visitor.sees("#checksum", "in step")
    name = await visitor.join()
    await page.reload()
    await visitor.sees("#who", name)

    await page.get_by_role("radio", name="Buy").check()
    await visitor.sees("#order .preview", "You have no free USD")
    await page.locator("#bids button", has_text="0.0513").click()
    await expect(page.get_by_role("radio", name="Sell")).to_be_checked()
    await expect(page.locator("#order [name=price]")).to_have_value("0.0513")
    await visitor.type("#order", amount="1.005")
    await visitor.sees("#order .preview", "CORE has 2 decimals")
    await visitor.type("#order", amount="1,000")
    await visitor.sees("#order .preview", "Write the amount as 1000 or 1.000")

    # 101 CORE are worth 5.1813 USD, so 5.18, and 100.9746 CORE are enough for that.
    await visitor.type("#order", amount="101")
    await visitor.sees("#order .preview", "100.98 CORE", "5.18 USD", "0.05 USD", "−0.0053… CORE")  # noqa: RUF001
    await visitor.click("Sell CORE")
    await visitor.sees("#toasts", "for a fee of 0.05 USD")
    await visitor.sees("#balances", "9,899.02", "5.13")

    await page.locator("#trades button").click()
    await visitor.sees(
        "#dialog",
        "Why alice was the maker",
        "0.0513 USD per CORE",
        "5.18 USD ÷ 0.0513 = 100.97465886… CORE",
        "rounded up to 100.98 CORE",
        f"{name} was the smaller side",
        "in alice's favour",
        "Less a fee of0.05 USD",
        "BSIP 35",
    )
    await page.get_by_role("button", name="Open block").click()
    await visitor.sees("#dialog mark", "offers to sell 101 CORE at 0.0513 USD")
    await visitor.close_dialog()
    await visitor.tab("Fills")
    await visitor.click("Explain", "#fills")
    await visitor.sees("#dialog", "rounded up to 100.98 CORE")


async def test_orders_are_amended_and_cancelled(served, others, visitor):
    await visitor.open(served)
    name = await visitor.join()
    await visitor.order("Sell", "100", "0.06")
    await visitor.sees("#asks .own", "0.0600")
    await visitor.click("Amend")
    await visitor.page.get_by_role("dialog").get_by_label("Price").fill("1/15")
    await visitor.page.get_by_role("dialog").get_by_label("Size").fill("90")
    await visitor.click("Amend order")
    await visitor.sees("#asks .own", "0.0667", "90.00")
    (order,) = (await others.call("get_account", account=name))["orders"]
    assert (order["price"], order["size"]) == ("1/15", "90.00")
    await visitor.sees("#orders", "0.06666…")

    await visitor.click("Cancel")
    await visitor.page.mouse.move(0, 0)
    await visitor.counts("#orders tbody tr", 0)
    for count, price in enumerate(("0.07", "0,08"), 1):
        await visitor.order("Sell", "100", price)
        await visitor.counts("#orders tbody tr", count)
        await expect(visitor.page.locator("#order [name=amount]")).to_have_value("")
    await visitor.order("Sell", "99999", "0.09")
    await visitor.sees("#toasts .error", "balance")
    await visitor.click("Cancel all")
    await visitor.counts("#asks button:enabled", 0)
    assert (await others.call("get_account", account=name))["orders"] == []

    await others.call("login", **await visitor.login())
    await open_usd_market(others)
    await run(others, {**place(name, "sell", "100", "market"), "stop_loss": "0.07"})
    await run(others, place("alice", "buy", "300", "1/15"), place("bob", "sell", "150", "1/15"))
    await visitor.sees("#toasts", "A trade at 0.06666… fired")

    await run(
        others, {"op": "set_market", "account": "mint", "market": "CORE/USD", "status": "post_only"}
    )
    await visitor.sees("#markets", "Post only")
    await visitor.type("#order", price="0.05", amount="10")
    await visitor.sees("#order .preview", "Until this market opens")


async def test_a_swap_passes_through_two_markets(served, others, visitor):
    await run(
        others,
        place("alice", "sell", "100", "30", "GOLD/CORE"),
        place("bob", "buy", "100", "80", "GOLD/SILVER"),
    )
    await visitor.open(served, "?market=gold/core")
    await visitor.join()
    await visitor.tab("Swap")
    await visitor.page.locator("#swap [name=from]").select_option("CORE")
    await visitor.type("#swap", amount="100")
    await visitor.sees("#swap .preview", "CORE → GOLD → SILVER", "266.4 SILVER", "263.74 SILVER")
    await visitor.click("Swap CORE for SILVER")
    await visitor.sees("#balances", "9,900.00", "266.40")
    await visitor.page.locator("#trades .row.swap").click()
    await visitor.sees(
        "#dialog", "CAP-0004", "100 CORE ÷ 30 = 3.33333333… GOLD", "down to 3.33 GOLD"
    )


async def test_any_genesis_on_a_phone_by_keyboard(tmp_path, visitor):
    """No faucet, no smartcoin, and amounts that a float would spoil."""
    genesis = {
        "assets": [{"symbol": "A", "precision": 12}, {"symbol": "B", "precision": 0}],
        "markets": [{"base": "A", "quote": "B", "price_decimals": 0}],
        "accounts": [{**GENESIS["accounts"][0], "balances": {"A": "9007199.254740993001"}}],
    }
    page = visitor.page
    await page.set_viewport_size({"width": 360, "height": 740})
    with NodeProcess(tmp_path, "--block-ms", 20, genesis=genesis) as node:
        await visitor.open(node)
        await visitor.click("Log in", ".top")
        await page.keyboard.type("alice")
        await page.keyboard.press("Tab")
        await page.keyboard.type(f"{key_of('alice')}\n")
        await visitor.click("Trade", "#views")
        await visitor.sees("#order", "9,007,199.254740993001 A free")
        await expect(page.get_by_role("tab", name="Borrow")).to_be_hidden()
        await visitor.click("All", "#order")
        await visitor.type("#order", price="7")
        await page.keyboard.press("Enter")
        await visitor.click("Book", "#views")
        await visitor.sees("#asks", "9,007,199.254740993001")
        await page.locator("#levels").press("ArrowDown")
        await page.keyboard.press("Enter")
        await expect(page.locator("#order [name=amount]")).to_be_focused()
        await expect(page.get_by_role("radio", name="Buy")).to_be_checked()
        for view in ("Chart", "Book", "Trade", "Account"):
            await visitor.click(view, "#views")
            assert await page.evaluate("() => document.documentElement.scrollWidth") == 360
        await page.close()
