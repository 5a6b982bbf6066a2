"""The chart and the book can be moved about, and everything fits on a small screen."""

import asyncio
import re
import time

import pytest
from playwright.async_api import expect

from tests.support.node import NodeProcess, Wire, eventually
from tests.web.visitor import GENESIS, borrow, feed, open_usd_market, place, run

IS_UNCOVERED = """(element) => {
  const { left, right, top, bottom } = element.getBoundingClientRect();
  return [left + 3, right - 3].every((x) =>
    element.contains(document.elementFromPoint(x, (top + bottom) / 2)));
}"""


async def test_it_fits(served, others, visitor):
    await open_usd_market(others)
    await run(others, *(place("alice", "buy", "100", f"0.0{300 + n}") for n in range(60)))
    await run(others, *(place("bob", "sell", "100", f"0.0{700 + n}") for n in range(60)))
    page = visitor.page
    await page.set_viewport_size({"width": 1280, "height": 720})
    await visitor.open(served)
    await visitor.join()
    await visitor.choose("#order", type="market")
    await visitor.type("#order", amount="250")
    worst = page.locator("#order .facts div", has_text="Worst price")
    await expect(worst).to_be_in_viewport(ratio=0.99)
    await visitor.choose("#order", type="gtc")
    await visitor.order("Sell", "1234.56", "0.0359")
    await visitor.counts("#orders tbody tr", 1)
    assert await page.locator("#orders .commits").evaluate(IS_UNCOVERED)
    await visitor.tab("Fills")
    assert await page.locator("#fills .actions button").evaluate(IS_UNCOVERED)
    await page.locator("#fills .actions button").focus()
    await page.keyboard.press("Tab")
    await expect(page.locator("#rungs")).to_be_focused()

    await page.set_viewport_size({"width": 390, "height": 664})
    await visitor.click("Account", "#views")
    assert await page.locator("#fills small", has_text="fee").evaluate(IS_UNCOVERED)
    await visitor.tab("Orders")
    assert await page.locator("#orders small", has_text="filled").evaluate(IS_UNCOVERED)
    await page.set_viewport_size({"width": 320, "height": 640})
    cut_off = "(all) => all.filter((button) => button.scrollWidth > button.clientWidth).length"
    assert await page.locator("#mine > header button").evaluate_all(cut_off) == 0
    await page.set_viewport_size({"width": 900, "height": 600})
    await page.locator("#rungs").scroll_into_view_if_needed()
    await expect(page.locator("#worth")).to_be_in_viewport()
    await page.set_viewport_size({"width": 1280, "height": 720})

    for side, far in (("#bids", "0.0335"), ("#asks", "0.0725")):
        await expect(page.locator(side)).not_to_contain_text(far)
        for _ in range(6):
            await page.locator(side).evaluate(
                "(list) => list.parentElement.scrollBy(0, list.id === 'bids' ? 90 : -90)"
            )
            await visitor.painted()
        await visitor.sees(side, far)
        await page.locator(side).evaluate("(list) => list.parentElement.scrollTo(0, 0)")
    await page.locator("#grouping").select_option("0.0010")
    await visitor.sees("#bids", "0.03401,000.00")
    await visitor.sees("#asks", "0.07101,000.00")

    await page.locator("#height").click()
    earlier = page.get_by_role("button", name="Earlier")
    await earlier.click(trial=True)
    box = await earlier.bounding_box()
    await earlier.click()
    await earlier.click(trial=True)
    assert abs((await earlier.bounding_box())["y"] - box["y"]) < 1
    await visitor.close_dialog()

    # The row that opened the dialog is gone by the time it closes.
    await page.locator("#trades button").press("Enter")
    await run(others, *[place("alice", "buy", "1", "0.0359")] * 60)
    await visitor.counts("#trades button", 50)
    await visitor.close_dialog()
    await expect(page.locator("#trades")).to_be_focused()

    await page.set_viewport_size({"width": 390, "height": 664})
    await visitor.click("Trade", "#views")
    await visitor.tab("Borrow")
    await visitor.type("#borrow", debt="100", collateral="4000")
    await visitor.click("Borrow USD")
    await visitor.sees("#toasts", "You borrowed")
    await run(others, feed("0.04235"))
    await visitor.sees("#toasts", "Margin call")
    notices, panels = [await page.locator(part).bounding_box() for part in ("#toasts", "main")]
    assert notices["y"] >= panels["y"] + panels["height"] - 1

    await page.set_viewport_size({"width": 667, "height": 375})
    await visitor.click("Chart", "#views")
    assert (await page.locator("#candles").bounding_box())["height"] > 120
    await visitor.click("Book", "#views")
    for best in (page.locator("#asks button").last, page.locator("#bids button").first):
        await expect(best).to_be_in_viewport(ratio=0.99)


@pytest.mark.slow
async def test_the_chart_moves_and_loads_its_past(tmp_path, visitor):
    """More candles than one page of them, and more blocks than the page's first history."""
    page = visitor.page
    chart = page.locator("#candles")

    async def span():
        return re.search(r"\S+ to \S+", await chart.get_attribute("aria-label"))[0]

    async def changes(gesture):
        before = await span()
        await gesture
        await expect(chart).not_to_have_attribute("aria-label", re.compile(before))

    with NodeProcess(tmp_path, "--manual-blocks", genesis=GENESIS) as node:
        async with Wire(node.url, "alice", "bob", "oracle") as wire:
            start = int(time.time()) * 1000 + 5000
            opening = [feed("0.05"), borrow("alice", "10000", "10000000")]
            opening += [borrow("bob", "1", "36"), feed("0.0444")]
            for second in range(1400):
                # Only the newest candle has a volume of 300, so a reading tells it from the rest.
                size = "300" if second == 1399 else "100"
                trade = [place("alice", "buy", size, "0.05"), place("bob", "sell", size, "0.05")]
                await wire.block(*([] if second else opening), *trade, time=start + second * 1000)
            for _ in range(47):
                await asyncio.gather(*[await wire.send("advance") for _ in range(100)])
        await visitor.open(node)
        await visitor.click("1s")
        await visitor.sees("#candle-readout", "O 0.0500", "V 300")
        await visitor.touch([200])
        assert "V 100" in await page.locator("#candle-readout").inner_text()
        await changes(chart.press("ArrowLeft"))
        await changes(chart.press("-"))
        await chart.hover()
        await changes(page.mouse.wheel(0, 900))
        await page.mouse.down()
        await changes(page.mouse.move(900, 300, steps=2))
        await page.mouse.up()
        await changes(visitor.touch([200], [300]))
        await changes(visitor.touch([200, 300], [100, 400]))
        await chart.press("End")
        for _ in range(7):
            await chart.press("-")
        first = time.strftime("%H:%M:%S", time.localtime(start / 1000))

        async def is_at_the_first_candle():
            await chart.press("ArrowLeft")
            return (await span()).endswith(f"{first}.")

        await eventually(is_at_the_first_candle)
        async with Wire(node.url) as wire:
            # Only a block's header tells the page that a replay is over.
            async def shows_the_first_feed():
                await wire.call("advance")
                return "Feed 0.0444" in await chart.get_attribute("aria-label")

            await eventually(shows_the_first_feed)
            newest = (await wire.call("info"))["height"]
        await visitor.chart_shows("Margin calls in 1 candle.")
        await changes(visitor.click("Now →"))

        await page.locator("#blocks").get_by_label(f"Block {newest:,}:").click()
        await visitor.sees("#dialog", "Hash")
        await visitor.click("Later →")
        await visitor.counts("#dialog .problem", 1)
        await visitor.click("← Earlier")
        await visitor.sees("#dialog", "Hash")
        await page.close()


async def test_the_guide_has_this_nodes_figures_and_the_theme_outlasts_a_reload(served, visitor):
    page = visitor.page
    await visitor.open(served)
    await visitor.click("Guide")
    await visitor.sees("#dialog", "every 20 ms", "At a ratio of 1.75 or below", "Keyboard")
    await visitor.close_dialog()

    await expect(page.locator("html")).to_have_attribute("data-theme", "light")
    await visitor.click("Switch between light and dark")
    await page.reload()
    await expect(page.locator("html")).to_have_attribute("data-theme", "dark")
