"""The page keeps up with a node that restarts or is wiped, over a link that loses things."""

import json
import shutil

from tests.support.node import NodeProcess, Wire, eventually
from tests.web.visitor import GENESIS, feed, open_usd_market, place, run


class Link:
    """Stands between the page and the node. `tamper` changes a frame, or drops it with None."""

    def __init__(self):
        self.tamper = lambda frame: frame
        self.requests, self.sockets = [], []

    def __call__(self, browser_end):
        node_end = browser_end.connect_to_server()
        self.sockets.append(browser_end)

        def from_page(text):
            self.requests.append(json.loads(text))
            node_end.send(text)

        def from_node(text):
            if (frame := self.tamper(json.loads(text))) is not None:
                browser_end.send(json.dumps(frame))

        browser_end.on_message(from_page)
        node_end.on_message(from_node)

    def sent(self, method):
        return [request["params"] for request in self.requests if request["method"] == method]


async def test_a_restart_loses_nothing_and_a_wipe_is_noticed(node, visitor):
    visitor.expects_outage = True
    await visitor.open(node, "?market=GOLD/CORE")
    name = await visitor.join()
    await visitor.order("Buy", "10", "30")
    await visitor.counts("#orders tbody tr", 1)

    node.kill()
    await visitor.sees("#outage", "cannot be reached")
    await visitor.order("Buy", "10", "29")
    await visitor.sees("#order [type=submit]", "Waiting for the node")
    node.start()
    async with Wire(node.url, "alice") as wire:
        await run(wire, place("alice", "sell", "4", "30", "GOLD/CORE"))
        await visitor.counts("#orders tbody tr", 2)
        await visitor.counts("#trades button", 1)
        await visitor.counts("#fills tbody tr", 1)
        await visitor.sees("#bids", "6.00")
        await visitor.sees("#checksum", "in step")
        assert len((await wire.call("get_account", account=name))["orders"]) == 2

    node.kill()
    shutil.rmtree(node.data)
    node.start()
    await visitor.sees("#toasts", "new ledger")
    await visitor.counts("#trades button", 0)
    assert await visitor.join() != name


async def test_margin_history_that_is_pruned_as_the_page_asks_for_it(tmp_path, visitor):
    def as_before_pruning(frame):
        if "oldest_height" in frame.get("result", {}):
            frame["result"]["oldest_height"] = 0
        return frame

    link = Link()
    link.tamper = as_before_pruning
    await visitor.page.route_web_socket("**/ws", link)
    flags = ("--block-ms", 20, "--retain-days", 0.2 / 86_400)
    with NodeProcess(tmp_path, *flags, genesis=GENESIS) as node:
        async with Wire(node.url, "alice", "oracle") as wire:
            await open_usd_market(wire)

            async def pruned():
                await wire.call("submit", ops=[])
                return (await wire.call("info"))["oldest_height"] > 1

            await eventually(pruned, "pruning")
            await visitor.open(node)
            await visitor.sees("#figures", "0.0500")
            await eventually(lambda: any("since" in params for params in link.sent("subscribe")))
            await run(wire, feed("0.0617"))
            await visitor.sees("#figures", "0.0617")
            assert len(link.sockets) == 1
        await visitor.page.close()


async def test_a_lossy_link(node, others, visitor):
    link = Link()
    await visitor.page.route_web_socket("**/ws", link)
    await visitor.open(node, "?market=GOLD/CORE")
    name = await visitor.join()

    def sell(price):
        return run(others, place("alice", "sell", "1", price, "GOLD/CORE"))

    async def heard_through(height):
        await visitor.page.wait_for_function(
            "h => document.querySelector('#height').textContent.replace(/\\D/g, '') >= h",
            arg=height,
        )

    # A lost trade shows as a gap at the next one, and is fetched by resuming.
    await run(others, place("bob", "buy", "10", "30", "GOLD/CORE"))
    link.tamper = lambda frame: None if frame.get("method") == "trades" else frame
    await sell("30")
    await heard_through((await others.call("info"))["height"])
    link.tamper = lambda frame: frame
    await visitor.counts("#trades button", 0)
    await sell("30")
    await visitor.counts("#trades button", 2)

    # A wrong size fails the checksum, and the book is fetched again.
    def spoil(frame):
        if frame.get("method") == "book":
            frame["params"]["asks"] = [["41.00", "7.00"]]
        return frame

    link.tamper = spoil
    await sell("41")
    await visitor.sees("#asks", "41.001.00")
    await visitor.sees("#checksum", "in step")

    # Silence is reported. The order that ran meanwhile is sent again, and does not run twice.
    link.tamper = lambda frame: None
    await visitor.order("Buy", "1", "20")
    await visitor.sees("#outage", "gone quiet")
    await link.sockets[-1].close()
    link.tamper = lambda frame: frame
    await visitor.sees("#toasts", "rests with 1 GOLD")
    first, second = link.sent("submit")
    assert first == second
    assert len((await others.call("get_account", account=name))["orders"]) == 1
    await visitor.counts("#orders tbody tr", 1)

    # Whatever the node says stays text.
    markup = "<img src=x onerror=alert(1)>"

    def rename(frame):
        if frame.get("method") == "trades":
            frame["params"]["trades"][0]["taker"] = markup
        return frame

    link.tamper = rename
    await sell("30")
    await visitor.counts("#trades button", 3)
    await visitor.page.locator("#trades button").first.click()
    await visitor.sees("#dialog", markup)
    await visitor.counts("#dialog img", 0)
