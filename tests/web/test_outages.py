"""The page keeps up with a node that restarts or is wiped, over a link that loses things."""

import shutil

from playwright.async_api import expect

from fairfill.cli.backup import back_up
from tests.support.node import NodeProcess, Wire, eventually
from tests.web.link import Link
from tests.web.visitor import GENESIS, borrow, feed, open_usd_market, place, run


async def test_a_restart_loses_nothing_and_a_restore_or_a_wipe_is_noticed(served, visitor):
    visitor.expects_outage = True
    await visitor.open(served, "?market=GOLD/CORE")
    name = await visitor.join()
    await visitor.order("Buy", "10", "30")
    await visitor.counts("#orders tbody tr", 1)

    served.kill()
    await visitor.sees("#outage", "cannot be reached")
    await visitor.order("Buy", "10", "29")
    await visitor.sees("#order [type=submit]", "Waiting for the node")
    served.start()
    async with Wire(served.url, "alice") as wire:
        await run(wire, place("alice", "sell", "4", "30", "GOLD/CORE"))
        await visitor.counts("#orders tbody tr", 2)
        await visitor.counts("#trades button", 1)
        await visitor.counts("#fills tbody tr", 1)
        await visitor.sees("#bids", "6.00")
        await visitor.sees("#checksum", "in step")
        assert len((await wire.call("get_account", account=name))["orders"]) == 2

    await back_up(served.data, backup := served.directory / "backup")
    await visitor.order("Buy", "10", "28")
    await visitor.counts("#orders tbody tr", 3)
    served.kill()
    shutil.rmtree(served.data)
    backup.rename(served.data)
    served.start()
    await visitor.counts("#orders tbody tr", 2)
    await visitor.order("Buy", "10", "27")
    await visitor.counts("#orders tbody tr", 3)

    served.kill()
    shutil.rmtree(served.data)
    served.start()
    await visitor.sees("#toasts", "new ledger")
    await visitor.counts("#trades button", 0)
    assert await visitor.join() != name


async def test_margin_history_that_is_pruned_as_the_page_asks_for_it(tmp_path, visitor):
    def as_before_pruning(frame):
        if "oldest_height" in frame.get("result", {}):
            frame["result"]["oldest_height"] = 0
        return frame

    link = await Link.of(visitor)
    link.tamper = as_before_pruning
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


async def test_a_lossy_link(served, others, visitor):
    link = await Link.of(visitor)
    await visitor.open(served, "?market=GOLD/CORE")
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
    await link.sockets[0].close()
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


async def test_an_outage_is_not_taken_for_an_answer(served, others, visitor):
    link = await Link.of(visitor)
    await run(
        others,
        *(place(*who, "1", "30", "GOLD/CORE") for who in (("alice", "sell"), ("bob", "buy"))),
    )
    await visitor.open(served, "?market=GOLD/CORE")
    name = await visitor.join()
    reasons = ["outcome_unknown", "unavailable", "rate_limited"]

    def lose_replies(frame):
        if reasons and "results" in frame.get("result", {}):
            error = {"message": "nothing ran", "data": {"reason": reasons.pop(0)}}
            return {"id": frame["id"], "error": error}
        return frame

    link.tamper = lose_replies
    await visitor.order("Buy", "1", "20")
    await visitor.sees("#toasts", "rests with 1 GOLD")
    assert len({params["idempotency_key"] for params in link.sent("submit")}) == 1
    assert len((await others.call("get_account", account=name))["orders"]) == 1

    # The tape is held by a key press, and still follows the switch.
    link.tamper = lambda frame: None
    await visitor.page.locator("#trades").press("ArrowDown")
    await visitor.page.locator("#markets button", has_text="RAIN").press("Enter")
    await visitor.painted()
    assert await visitor.page.locator("#trades button").count() == 0
    await expect(visitor.page.locator("#trades")).to_have_attribute(
        "data-empty", "Waiting for the node…"
    )
    await visitor.sees("#spread", "Waiting for the node")
    await visitor.choose("#order", type="market")
    await visitor.type("#order", amount="1")
    await visitor.sees("#order .preview", "has yet to send the book")


async def test_a_request_that_waits_is_dropped_once_its_premise_changes(served, others, visitor):
    await open_usd_market(others)
    await run(others, borrow("bob", "1000", "40000"), place("alice", "buy", "100", "0.001"))
    link = await Link.of(visitor)
    await visitor.open(served)
    name = await visitor.join()
    await others.call("login", **await visitor.login())
    await run(others, borrow(name, "100", "5000"))

    async def go_offline():
        await link.cut()
        await visitor.sees("#outage", "cannot be reached")

    async def come_back(*notices):
        link.is_cut, link.loses = False, None
        await visitor.sees("#toasts", *notices)

    await visitor.tab("Borrow")
    await visitor.sees("#borrow [type=submit]", "Adjust position")
    await visitor.type("#borrow", debt="90")
    await go_offline()
    await visitor.click("Adjust position")
    await visitor.sees("#borrow [type=submit]", "Waiting for the node")
    await visitor.sees("#outage", "Waiting to send 1 request")
    await run(others, borrow(name, "-10", "0"))
    await come_back("Your position has changed, so your request was dropped")
    assert link.sent("submit") == []

    # This one leaves the page, which cannot know that it never arrived.
    await visitor.tab("Trade")
    await visitor.page.get_by_role("radio", name="Sell").check()
    await visitor.choose("#order", type="market", slippage="")
    await visitor.type("#order", amount="100")
    link.loses = "submit"
    await visitor.click("Sell CORE")
    await eventually(lambda: link.sent("submit"))
    await go_offline()
    await come_back("The prices that you saw are old")
    assert (await others.call("get_trades", market="CORE/USD"))["items"] == []

    # An absence too long to resume from, by what the node says of its height.
    def much_later(frame):
        if "oldest_height" in frame.get("result", {}):
            frame["result"]["height"] += 10_000
        return frame

    await go_offline()
    link.tamper = much_later
    await run(others, place("alice", "buy", "100", "0.042"), feed("0.043"))
    await run(others, feed("0.025"))
    await come_back("The global settlement took 3,600 CORE")
    await visitor.sees("#past-calls", "It took 3,600 CORE and cleared your debt of 90 USD")
    await visitor.sees("#happenings", "Swan", "bob fell to 1.720")
    await visitor.chart_shows("Feed 0.0250. Margin calls in 1 candle.")

    await visitor.tab("Settle")
    await visitor.type("#settle", amount="10")
    await go_offline()
    await visitor.click("Redeem USD")
    await run(others, feed("0.05"))
    await come_back("USD has revived, so your request was dropped")
    account = await others.call("get_account", account=name)
    assert (account["balances"]["USD"]["free"], account["settlements"]) == ("90.00", [])
