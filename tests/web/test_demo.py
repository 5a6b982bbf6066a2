"""The page in front of a public demo."""

import asyncio
import json
import sys
from decimal import Decimal
from urllib.parse import quote

import pytest
from playwright.async_api import expect

from tests.support.node import PATIENCE_SECONDS, NodeProcess, Wire, eventually

KEEP_COPIES = """() => document.addEventListener("copy", () => {
  window.copied = document.activeElement.value;
})"""


async def copy(visitor, language):
    await visitor.click(f"Copy {language}")
    return await visitor.page.evaluate("() => window.copied")


async def first_lines(program, count):
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-u", "-c", program, stdout=asyncio.subprocess.PIPE
    )
    try:
        async with asyncio.timeout(PATIENCE_SECONDS):
            return [(await process.stdout.readline()).decode() for _ in range(count)]
    finally:
        if process.returncode is None:
            process.kill()
        await process.wait()


@pytest.mark.slow
async def test_the_snippets_run_and_only_the_operator_shakes(tmp_path, visitor):
    page = visitor.page
    flags = ("--public", "--history=10m", "--no-browser", "--seed", 1)
    with NodeProcess(tmp_path, *flags, command="demo") as node:
        await visitor.open(node)
        await visitor.counts("#trades button", 50)
        await visitor.sees("#candle-readout", "O ")
        await visitor.join()
        await expect(page.locator("#shake")).to_be_hidden()

        await page.locator("#markets button", has_text="RAIN").click()
        await visitor.sees("#story", "Will it rain", "never resolves")
        await page.locator("#markets button", has_text="CORE/USD").click()

        await page.evaluate(KEEP_COPIES)
        await visitor.click("API")
        await visitor.sees("#dialog", node.url, "YOUR_KEY")
        async with page.expect_console_message(lambda message: " at " in message.text):
            await page.evaluate(f"() => {{ {await copy(visitor, 'JavaScript')} }}")
            python, ccxt = await asyncio.gather(
                first_lines(await copy(visitor, "Python"), 3),
                first_lines(await copy(visitor, "ccxt"), 2),
            )
        assert "100000" in python[0] and " at " in python[2]
        assert "100000" in ccxt[0] and ccxt[1].startswith("[[")
        await visitor.close_dialog()

        await visitor.open(node, "#operator=not-the-right-key")
        await visitor.sees("#toasts", "did not accept")
        await expect(page.locator("#shake")).to_be_hidden()
        key = json.loads((node.data / "keys.json").read_text())["oracle"]
        await visitor.open(node, f"#operator={quote(key)}")
        await expect(page).to_have_url(f"{node.http}/")
        await page.reload()
        await visitor.click("Black swan")
        await visitor.sees("#toasts", "A black swan is coming")
        await page.get_by_role("button", name="Black swan").press("Enter")
        await visitor.sees("#toasts .error", "; wait ")
        await visitor.sees("#story", "Global settlement")
        await visitor.sees("#checksum", "in step")

        await page.locator("#height").click()
        await visitor.sees("#dialog", "Hash", "Result")
        await page.close()


@pytest.mark.slow
async def test_a_stop_a_trailing_stop_and_a_pair_go_through_a_crash(tmp_path, visitor):
    page = visitor.page
    with NodeProcess(tmp_path, "--history=5m", "--no-browser", "--seed", 1, command="demo") as node:
        await visitor.open(node)
        name = await visitor.join()
        async with Wire(node.url) as wire:
            last = float((await wire.call("get_ticker", market="CORE/USD"))["last"])
            await page.get_by_role("radio", name="Sell").check()
            # The demo's own dips fall short of these, and the crash goes well beyond.
            for kind, count, fields in (
                ("stop_loss", 1, {"stop": f"{last * 0.82:.4f}"}),
                ("trail", 2, {"trail": "20"}),
                ("oco", 4, {"price": f"{last * 1.5:.4f}", "stop": f"{last * 0.8:.4f}"}),
            ):
                await visitor.choose("#order", type=kind)
                await visitor.type("#order", amount="1000", **fields)
                await page.locator("#order [name=amount]").press("Enter")
                await visitor.counts("#orders tbody tr", count)
                await expect(page.locator("#order [name=amount]")).to_have_value("")
            for line in "Your sell stop loss", "Your sell trailing stop":
                await visitor.chart_shows(line)
            await visitor.click("Crash")

            async def have_closed():
                return not (await wire.call("get_account", account=name))["orders"]

            await eventually(have_closed)
            orders = (await wire.call("get_orders", account=name))["items"]
            fills = (await wire.call("get_fills", account=name))["items"]

        await visitor.counts("#orders tbody tr", 0)
        await visitor.counts("#fills tbody tr", min(len(fills), 50))
        await visitor.tab("Closed")
        assert [bool(order["fired_by"]) for order in orders] == [True, True, False, True]
        for order in orders:
            # A crash may have emptied the book, and the page must say whichever it was.
            sold = f"{Decimal(order['filled']).normalize():,f} CORE"
            outcome = f"Fired, and sold {sold if Decimal(order['filled']) else 'nothing'}"
            trade = f"Fired by trade {order['fired_by'] or 0:,}"
            texts = (outcome, trade) if order["fired_by"] else ("other order of its pair",)
            await visitor.sees(f"#closed tr:has-text('#{order['order_id']} ')", *texts)
        await page.locator("#closed").get_by_role("button", name="Fired by").first.click()
        await visitor.sees("#dialog", "explained", "The exact price")
        await page.close()
