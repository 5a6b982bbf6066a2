"""A host runs a class from the desk, and a student joins it."""

import io
import json
import re
from urllib.parse import quote

import pytest
import segno
from playwright.async_api import expect

from tests.support.node import NodeProcess, Wire
from tests.web.link import Link
from tests.web.visitor import Visitor, place, run


async def open_desk(host, node):
    key = json.loads((node.data / "keys.json").read_text())["operator"]
    await host.open(node, f"#operator={quote(key)}")
    await host.click("Desk")


async def use(host, heading, verb, outcome, market=None, **fields):
    """Fills in a part of the desk, presses one of its buttons, and reads what it says."""
    part = host.page.locator("#dialog section", has=host.page.locator("h3", has_text=heading))
    if market:
        await part.locator("select").select_option(market)
    for label, text in fields.items():
        await part.get_by_role("textbox", name=label.replace("_", " ")).fill(text)
    await part.get_by_role("button", name=verb, exact=True).dispatch_event("click")
    await expect(part).to_contain_text(outcome)


async def test_no_trick_gains(tmp_path, visitor):
    """With no simulated traders, so that prices move only by the tricks."""
    host, link = visitor, await Link.of(visitor)
    flags = ("--preset", "classroom", "--block-ms", 0, "--ordering", "cancels_first")
    with NodeProcess(tmp_path, *flags) as node:
        await open_desk(host, node)
        names = "ada bob, cy maker Ada Operator"
        await use(host, "Open accounts", "Open them", "4 accounts opened", Names=names)
        await host.sees("#dialog", "Ada is too like ada", "Operator is too like operator")
        await host.click("Show keys")
        logins = re.findall(r"(\w+) (\w+)", await host.page.inner_text(".keys"))

        # Had this left its asset behind, the next could not describe it.
        await use(host, "List a", "List", "more digits", Symbol="penny", Opening_price="9" * 20)
        about = {"Description": "Sells buttons", "Opening_price": "0.05"}
        await use(host, "List a", "List", "PENNY/EUR is listed", **about)
        async with Wire(node.url) as wire:
            keys = json.loads((node.data / "keys.json").read_text())
            for account, key in *logins, ("operator", keys["operator"]):
                await wire.call("login", account=account, key=key)

            def operate(op, **fields):
                return run(wire, {"op": op, "account": "operator", **fields})

            def cross(buyer, seller, *terms):
                amount, price, market = terms
                orders = (seller, "sell"), (buyer, "buy")
                return run(wire, *(place(*who, amount, price, market) for who in orders))

            async def refusal(op):
                return (await wire.call("submit", ops=[op]))["results"][0].get("reason")

            async def profits():
                rows = (await wire.call("get_standings"))["items"]
                return {row["account"]: row["profit"] for row in rows}

            info = await wire.call("info")
            assert info["assets"][-1]["description"] == "Sells buttons"
            assert info["markets"][-1]["price_band"] == "2"
            for share in "ACME", "BRIX", "PENNY":
                await operate("grant", to="maker", asset=share, amount="5000")

            # A low bid, and a second account's take-profit at any price, wait for the news.
            await cross("bob", "maker", "100", "50", "ACME/EUR")
            assert await refusal(place("ada", "buy", "100", "0.01", "ACME/EUR")) == "outside_band"
            sale = {**place("bob", "sell", "100", "market", "ACME/EUR"), "take_profit": "55"}
            await run(wire, place("ada", "buy", "100", "31", "ACME/EUR"), sale)
            await use(host, "A market", "Halt", "is halted", "ACME/EUR")
            await host.sees("#dialog", "ACME/EURHalted")
            await use(host, "A market", "Resume", "is resumed")
            assert link.sent("submit")[-1]["ops"][0]["opens_in"] == 5
            # From here the test says when it opens, however slow the machine is.
            await operate("set_market", market="ACME/EUR", opens_in=36_000)
            await host.sees("#story", "Opens in 10 h", "only orders that wait in the book")
            await host.sees("#markets", "Opens in 10 h")
            await run(wire, place("cy", "buy", "1", "60", "ACME/EUR"))
            assert await refusal(place("maker", "sell", "1", "60", "ACME/EUR")) == "would_cross"
            await run(wire, place("maker", "buy", "100", "59", "ACME/EUR"))
            await operate("set_market", market="ACME/EUR", status="open")
            await run(wire, place("maker", "sell", "1", "60", "ACME/EUR"))
            assert (await wire.call("get_fills", account="ada"))["items"] == []
            await run(wire, {"op": "cancel_all", "account": "ada"})

            # One share traded with oneself, even with no band.
            await cross("ada", "maker", "100", "20", "BRIX/EUR")
            await use(host, "Prices allowed", "No band", "any price", "BRIX/EUR")
            await cross("ada", "ada", "1", "5000", "BRIX/EUR")
            assert (await profits())["ada"] == "0.00"
            await use(host, "Prices allowed", "Set band", "above 1", Band="0.5")
            await use(host, "Prices allowed", "Set band", "÷ 3", Band="3")
            await host.sees("#dialog", "BRIX/EUROpen3")

            # One share of a penny stock that a rival holds.
            await operate("set_market", market="PENNY/EUR", status="open")
            await cross("cy", "maker", "2000", "0.05", "PENNY/EUR")
            await cross("ada", "maker", "1", "0.05", "PENNY/EUR")
            quotes = ("buy", "500", "0.03"), ("sell", "500", "0.07")
            await run(wire, *(place("maker", *terms, "PENNY/EUR") for terms in quotes))
            before = (await profits())["cy"]
            await run(wire, place("ada", "sell", "1", "market", "PENNY/EUR"))
            await use(host, "A market", "Halt", "PENNY/EUR is halted", "PENNY/EUR")
            after = await profits()
            assert (after["cy"], after["ada"]) == (before, "-0.02")

            await use(host, "An account", "Suspend", "is suspended", Account="bob")
            await use(host, "Students", "Refresh", "bobsuspendedmaker900 EUR")

            await link.cut()
            await host.sees("#outage", "cannot be reached")
            await use(host, "An account", "Reinstate", "nothing was sent")
            link.is_cut = False
            await host.sees("#status", "Live")
            link.loses = "submit"
            await use(host, "An account", "Reinstate", "Waiting for the node")
            await link.cut()
            link.is_cut, link.loses = False, None
            await host.sees("#dialog", "so your request was dropped")
            assert "bob" not in await profits()

            await host.click("New round")
            await host.page.get_by_label("Reset balances").check()
            await host.page.get_by_role("button", name="Start the round").press("Enter")
            await host.sees("#toasts", "A new round")
            balances = (await wire.call("get_account", account="ada"))["balances"]
            assert balances == {"EUR": {"free": "10000.00", "locked": "0.00"}}
            await host.click("Desk")
            await expect(host.page.locator(".students")).not_to_contain_text("900 EUR")

        await host.close_dialog()
        await host.page.locator("#height").click()
        await host.sees("#dialog", "cancels_first: Cancels and post-only orders run first")
        await host.sees("#pace", "instant blocks")
        await host.page.close()


@pytest.mark.slow
async def test_a_lesson(tmp_path, visitor):
    flags = ("--preset", "classroom", "--history=5m", "--no-browser", "--seed", 1)
    context = await visitor.page.context.browser.new_context()
    host, student = visitor, await Visitor.watching(await context.new_page())
    with NodeProcess(tmp_path, *flags, command="demo") as node:
        await open_desk(host, node)
        await student.open(node)
        await expect(student.page.locator("#operator")).to_be_hidden()
        await expect(host.page.locator("#shake")).to_be_hidden()
        await use(host, "Who may", "By code", "The join code is Otter 7", Join_code="Otter 7")

        # This page was loaded while anyone could join.
        await student.click("Get a funded account", ".top")
        await student.answer(Join_code="wrong", Name="ada")
        await student.click("Open account")
        await student.sees("#dialog", "That is not the join code")
        await student.close_dialog()
        await student.open(node, "#code=Otter%207")
        await student.click("Join with a code", ".top")
        await student.answer(Name="ada")
        await student.click("Open account")
        await student.sees("#worth", "10,000.00 EUR", "Profit 0.00")

        share = {"Symbol": "nova", "Description": "Makes lamps", "Opening_price": "30"}
        await use(host, "List a", "List", "is listed", **share)
        await student.sees("#toasts", "NOVA/EUR is listed: Makes lamps")
        await student.page.locator("#markets button", has_text="NOVA/EUR").click()
        await student.sees("#balances", "NOVA")
        await use(host, "A market", "Halt", "is halted", "NOVA/EUR")
        await student.sees("#markets", "Halted")
        await student.sees("#order .preview", "halted")
        await use(host, "A market", "Shock", "must be under 100%", Shock="-120")
        await host.answer(Shock="-10%")
        await host.page.keyboard.press("Enter")
        await host.sees("#dialog", "NOVA/EUR 10% lower")
        await use(host, "A market", "Resume", "is resumed")
        await student.sees("#story", "Makes lamps")
        await expect(student.page.locator("#markets")).not_to_contain_text("Halted")

        await use(host, "Grant", "Grant", "has been given", To="ada", Amount="500")
        await student.sees("#worth", "10,500.00 EUR", "Profit 0.00")
        await use(host, "An account", "Suspend", "is suspended", Account="ada")
        await student.sees("#story", "Suspended")
        await use(host, "An account", "Reinstate", "may trade again")
        await use(host, "An account", "New key", "no longer works")
        await student.sees("#toasts", "ada's key has been replaced")
        await student.sees("#who", "Join with a code")
        await expect(student.page.locator("#worth")).to_be_hidden()
        await host.click("Show key")
        await student.click("Join with a code", ".top")
        await student.answer(Key=await host.page.locator("#dialog code").inner_text())
        await student.click("Log in", "#dialog")
        await student.sees("#who", "ada")

        await host.click("New round")
        await host.page.get_by_role("button", name="Start the round").press("Enter")
        await student.sees("#toasts", "A new round")
        await host.click("Standings")
        await host.sees(".standings", "ada10,500.00")
        await host.close_dialog()

        # Another tab of the host's browser, with no key.
        desk, host = host, await Visitor.watching(await host.page.context.new_page())
        await host.open(node, "?projector")
        await host.sees(".projector", "ada", "Code: Otter 7", "Only this machine")
        picture = host.page.locator(".join img")
        await host.page.wait_for_function("() => document.querySelector('.join img').naturalWidth")
        served = await context.request.get(f"{node.http}/{await picture.get_attribute('src')}")
        wanted = io.BytesIO()
        link = segno.make_qr(f"{node.http}/#code=Otter%207", mask=2)
        link.save(wanted, kind="svg", light="white", omitsize=True)
        assert await served.body() == wanted.getvalue()
        for text in ("", "x" * 401):
            assert (await context.request.get(f"{node.http}/qr.svg?text={text}")).status == 400
        async with Wire(node.url) as wire:
            key = json.loads((node.data / "keys.json").read_text())["operator"]
            await wire.call("login", account="operator", key=key)
            await wire.call("set_registration", mode="code", code="Heron")
            await host.sees(".join", "none that works")
            assert "Otter" not in await host.page.locator(".join").inner_html()
            await host.answer(Join_code="Heron")
            await host.page.keyboard.press("Enter")
            await host.sees(".join", "Code: Heron")
            await wire.call("set_registration", mode="closed")
            await expect(host.page.locator(".join")).to_be_hidden()
        await context.close()
        await host.page.close()
        await desk.page.close()
    assert student.errors == host.errors == []
