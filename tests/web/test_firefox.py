"""A trade by touch in Firefox, which Playwright cannot drive, so this speaks WebDriver BiDi."""

import itertools
import json
import shutil

import pytest
from websockets.asyncio.client import connect

from tests.support.node import eventually
from tests.web.visitor import listening, place, run

FIREFOX = shutil.which("firefox-esr")
CENTRE = """(() => {{
  const element = [...document.querySelectorAll({0!r})].find((e) => e.textContent.includes({1!r}));
  const box = element?.getBoundingClientRect();
  return box?.width ? JSON.stringify([box.x + box.width / 2, box.y + box.height / 2]) : "null";
}})()"""


class Firefox:
    def __init__(self, socket):
        self.socket, self.ids, self.context = socket, itertools.count(), None

    async def call(self, method, **params):
        await self.socket.send(
            json.dumps({"id": next(self.ids), "method": method, "params": params})
        )
        reply = json.loads(await self.socket.recv())
        assert reply["type"] == "success", reply
        return reply["result"]

    async def find(self, selector, text):
        """Waits for an element with that text to be on screen, and returns its centre."""
        found = []

        async def is_shown():
            script = {"expression": CENTRE.format(selector, text), "awaitPromise": False}
            reply = await self.call("script.evaluate", target={"context": self.context}, **script)
            found[:] = json.loads(reply["result"]["value"]) or []
            return found

        await eventually(is_shown, f"{text} in {selector}")
        return [round(value) for value in found]

    async def tap(self, selector, text):
        x, y = await self.find(selector, text)
        steps = [{"type": "pointerMove", "x": x, "y": y}]
        steps += [{"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp")]
        # Two quick taps in one place would be a double tap, which the page takes for one.
        steps += [{"type": "pause", "duration": 650}]
        finger = {"type": "pointer", "id": "finger", "parameters": {"pointerType": "touch"}}
        actions = [{**finger, "actions": steps}]
        await self.call("input.performActions", context=self.context, actions=actions)


@pytest.mark.slow
@pytest.mark.skipif(not FIREFOX, reason="needs firefox-esr on PATH")
async def test_a_trade_by_touch(tmp_path, served, others):
    await run(others, place("alice", "sell", "2", "30", "GOLD/CORE"))
    profile = tmp_path / "profile"
    profile.mkdir()
    command = [FIREFOX, "--headless", "--profile", profile, "--remote-debugging-port", "0"]
    with listening(command, tmp_path / "firefox.log", r"BiDi listening on (\S+)") as address:
        async with connect(f"{address}/session", proxy=None) as socket:
            firefox = Firefox(socket)
            await firefox.call("session.new", capabilities={})
            tab = {"context": (await firefox.call("browsingContext.create", type="tab"))["context"]}
            firefox.context = tab["context"]
            phone = {"width": 390, "height": 800}
            await firefox.call("browsingContext.setViewport", viewport=phone, **tab)
            url = f"{served.http}/?market=GOLD/CORE"
            await firefox.call("browsingContext.navigate", url=url, wait="complete", **tab)
            await firefox.tap("#who", "Get a funded account")
            await firefox.find("#worth", "Profit")
            await firefox.tap("#views button", "Book")
            await firefox.tap("#asks button", "30.00")
            await firefox.find("#order .preview", "60 CORE")
            await firefox.tap("#order [type=submit]", "Buy GOLD")
            await firefox.find("#toasts", "Bought 2 GOLD")
    (trade,) = (await others.call("get_trades", market="GOLD/CORE"))["items"]
    assert (trade["amount"], trade["total"]) == ("2.00", "60.00")
