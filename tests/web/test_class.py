"""A host runs a class from the desk, and a student joins it."""

import io
import json
from urllib.parse import quote

import segno
from playwright.async_api import expect

from tests.support.node import NodeProcess, Wire
from tests.web.visitor import Visitor


async def test_a_lesson(tmp_path, visitor):
    flags = ("--preset", "classroom", "--history=5m", "--no-browser", "--seed", 1)
    context = await visitor.page.context.browser.new_context()
    host, student = visitor, await Visitor.watching(await context.new_page())
    with NodeProcess(tmp_path, *flags, command="demo") as node:
        key = json.loads((node.data / "keys.json").read_text())["operator"]
        await host.open(node, f"#operator={quote(key)}")
        await student.open(node)
        await expect(student.page.locator("#operator")).to_be_hidden()
        await host.click("Desk")
        await expect(host.page.locator("#shake")).to_be_hidden()
        await host.answer(Join_code="Otter 7")
        await host.click("By code")
        await host.sees("#dialog", "The join code is Otter 7")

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

        await host.answer(Symbol="nova", Opening_price="30")
        await host.click("List")
        await student.page.locator("#markets button", has_text="NOVA/EUR").click()
        await student.sees("#balances", "NOVA")
        await host.page.locator("#dialog select").first.select_option("NOVA/EUR")
        await host.click("Halt")
        await student.sees("#markets", "Halted")
        await student.sees("#order .preview", "halted")
        await host.click("Resume")
        await student.sees("#story", "market")
        await expect(student.page.locator("#markets")).not_to_contain_text("Halted")
        await host.page.locator("#dialog select").first.select_option("ACME/EUR")
        await host.answer(Shock="-10%")
        await host.page.keyboard.press("Enter")
        await host.sees("#dialog", "ACME/EUR 10% lower")

        await host.page.get_by_role("textbox", name="To").fill("ada")
        await host.answer(Amount="500")
        await host.click("Grant")
        await student.sees("#worth", "10,500.00 EUR", "Profit 0.00")
        await host.answer(Account="ada")
        await host.click("New key")
        await host.click("Show key")
        async with Wire(node.url) as wire:
            new_key = await host.page.locator("#dialog code").inner_text()
            assert (await wire.call("login", account="ada", key=new_key))["account"] == "ada"

        await host.click("New round")
        await host.click("Start the round")
        await host.sees("#toasts", "A new round")
        await host.click("Standings")
        await host.sees(".standings", "ada10,500.00")
        await host.click("Projector view")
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
        await context.close()
        await host.page.close()
    assert student.errors == []
