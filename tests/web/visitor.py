"""Someone at the page, and the exchange that they visit."""

import re
import subprocess
import time
from contextlib import contextmanager

from playwright.async_api import expect

from tests.support.node import with_keys

PATIENCE_MS = 30_000
FUNDS = {"CORE": "100000000", "GOLD": "100000", "SILVER": "100000"}
COIN = {"precision": 2, "backing": "CORE", "issuer": "mint", "feeders": ["oracle"]}
GENESIS = with_keys(
    {
        "assets": [
            *({"symbol": symbol, "precision": 2} for symbol in FUNDS),
            {"symbol": "USD", **COIN, "settle_delay": 1, "taker_fee": "0.01"},
            {"symbol": "RAIN", **COIN, "prediction": True},
        ],
        "markets": [
            {"base": "CORE", "quote": "USD", "price_decimals": 4},
            {"base": "GOLD", "quote": "CORE", "rounding": "cap4", "price_decimals": 2},
            {"base": "GOLD", "quote": "SILVER", "rounding": "cap4", "price_decimals": 2},
            {"base": "RAIN", "quote": "CORE", "price_decimals": 2},
        ],
        "accounts": [
            *({"name": name, "balances": FUNDS} for name in ("alice", "bob")),
            {"name": "mint"},
            {"name": "oracle"},
        ],
        "faucet": {"CORE": "10000"},
        "operator": "mint",
    }
)

# A page served over plain HTTP to another machine has none of these.
AS_ON_A_LAN = """
delete Crypto.prototype.randomUUID;
delete Crypto.prototype.subtle;
delete Navigator.prototype.clipboard;
"""
# The browser's own line about a node that is down, which no page can suppress.
REFUSED = re.compile(r"WebSocket connection to '\S+' failed")


@contextmanager
def listening(command, log, announcement):
    """Runs a browser, and yields the address at which it says that it can be driven."""
    with log.open("w") as out, subprocess.Popen(command, stdout=out, stderr=out) as process:
        try:
            deadline = time.monotonic() + PATIENCE_MS / 1000
            while not (found := re.search(announcement + r"\n", log.read_text())):
                assert process.poll() is None and time.monotonic() < deadline, log.read_text()
                time.sleep(0.05)
            yield found[1]
        finally:
            process.terminate()


def place(account, side, amount, price, market="CORE/USD"):
    terms = {"market": market, "side": side, "amount": amount, "price": price}
    return {"op": "place", "account": account, **terms}


def feed(price):
    return {"op": "publish_feed", "account": "oracle", "asset": "USD", "price": price}


def borrow(account, debt, collateral):
    terms = {"asset": "USD", "debt": debt, "collateral": collateral}
    return {"op": "adjust_position", "account": account, **terms}


async def run(wire, *ops):
    results = (await wire.call("submit", ops=ops))["results"]
    assert all(result["ok"] for result in results), results
    return results


async def open_usd_market(wire):
    """A feed of 0.05, and alice with USD to bid."""
    await run(wire, feed("0.05"), borrow("alice", "10000", "10000000"))


class Visitor:
    def __init__(self, page):
        self.page, self.errors = page, []
        self.expects_outage = False
        self.origin = None

    @classmethod
    async def watching(cls, page):
        visitor = cls(page)
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: visitor.errors.append(error.stack))
        page.on("console", visitor._on_console)
        page.on("request", visitor._on_request)
        await page.add_init_script(AS_ON_A_LAN)
        return visitor

    def _on_console(self, message):
        if message.type == "error" and not (self.expects_outage and REFUSED.match(message.text)):
            self.errors.append(message.text)

    def _on_request(self, request):
        if not request.url.startswith(f"{self.origin}/"):
            self.errors.append(f"asked for {request.url}")

    async def open(self, node, suffix=""):
        self.origin = node.http
        await self.page.goto(f"{node.http}/{suffix}")
        await self.sees("#status", "Live")

    async def join(self):
        """Returns the new account's name."""
        await self.click("Get a funded account", ".top")
        await self.sees("#balances", "CORE")
        return await self.page.locator("#who").inner_text()

    async def login(self):
        """The params of `login` for the visitor's account."""
        stored = "Object.values(localStorage).map(JSON.parse).find((value) => value.key)"
        return await self.page.evaluate(f"() => {stored}")

    async def sees(self, selector, *texts):
        for text in texts:
            await expect(self.page.locator(selector)).to_contain_text(text)

    async def counts(self, selector, count):
        await expect(self.page.locator(selector)).to_have_count(count)

    async def click(self, name, within="body"):
        await self.page.locator(within).get_by_role("button", name=name, exact=True).click()

    async def tab(self, name):
        await self.page.get_by_role("tab", name=name).click()

    async def type(self, form, **fields):
        for name, text in fields.items():
            await self.page.locator(f"{form} [name={name}]").fill(text)

    async def order(self, side, amount, price):
        await self.page.get_by_role("radio", name=side).check()
        await self.type("#order", price=price, amount=amount)
        await self.page.locator("#order [type=submit]").click()

    async def choose(self, form, **fields):
        for name, value in fields.items():
            await self.page.locator(f"{form} [name={name}]").select_option(value)

    async def answer(self, **fields):
        """Fills in the dialog's fields by their labels, with `_` for a space."""
        for label, text in fields.items():
            field = self.page.locator("#dialog label", has_text=label.replace("_", " "))
            await field.locator("input").first.fill(text)

    async def double_click(self, selector, effect, onto, across=0.5):
        """The second click comes once `effect` has put the text `onto` under the pointer.

        It is stamped 250 ms after the first, however slow the machine is.
        """
        target = self.page.locator(selector).first
        await target.hover()
        box = await target.bounding_box()
        devtools = await self.page.context.new_cdp_session(self.page)
        place = {
            "x": box["x"] + box["width"] * across,
            "y": box["y"] + box["height"] / 2,
            "button": "left",
        }
        start = time.time()

        async def click(count, timestamp):
            for kind in ("mousePressed", "mouseReleased"):
                event = {"type": kind, "clickCount": count, "timestamp": timestamp, **place}
                await devtools.send("Input.dispatchMouseEvent", event)

        await click(1, start)
        await effect
        await self.painted()
        under = "({x, y}) => document.elementFromPoint(x, y).textContent"
        assert await self.page.evaluate(under, place) == onto
        await click(2, start + 0.25)
        await self.painted()

    async def touch(self, *stages, y=300):
        """Each stage is where the fingers are, across the page. One stage alone is a tap."""
        devtools = await self.page.context.new_cdp_session(self.page)
        kinds = ["Start", *["Move"] * (len(stages) - 1), "End"]
        for kind, fingers in zip(kinds, (*stages, []), strict=True):
            points = [{"x": x, "y": y, "id": n} for n, x in enumerate(fingers)]
            event = {"type": f"touch{kind}", "touchPoints": points}
            await devtools.send("Input.dispatchTouchEvent", event)
        await self.painted()

    async def painted(self):
        """Waits until what the page knows is on screen."""
        await self.page.evaluate("""async () => {
          for (let frames = 0; frames < 3; frames++) await new Promise(requestAnimationFrame);
        }""")

    async def chart_shows(self, text):
        chart = self.page.locator("#candles")
        await expect(chart).to_have_attribute("aria-label", re.compile(re.escape(text)))

    async def close_dialog(self):
        await self.page.keyboard.press("Escape")
        await expect(self.page.get_by_role("dialog")).to_be_hidden()
