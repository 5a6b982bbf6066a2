import shutil

import pytest
from playwright.async_api import async_playwright, expect

from tests.support.node import NodeProcess, Wire
from tests.web.visitor import GENESIS, PATIENCE_MS, Visitor, listening

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture(scope="package")
def chromium(tmp_path_factory):
    """The DevTools address of one browser for all these tests, each of which has its own loop."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "the page's tests need chromium on PATH"
    profile = tmp_path_factory.mktemp("chromium")
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-dev-shm-usage", "--no-first-run"]
    command = [program, *flags, "--remote-debugging-port=0", f"--user-data-dir={profile}"]
    with listening(command, profile / "log", r"DevTools listening on (\S+)") as address:
        yield address


@pytest.fixture
async def visitor(chromium):
    """A fresh profile. The test fails if the page logs an error or turns to another host."""
    async with async_playwright() as playwright:
        browser = await playwright.chromium.connect_over_cdp(chromium)
        context = await browser.new_context(viewport={"width": 1366, "height": 768})
        visitor = await Visitor.watching(await context.new_page())
        yield visitor
        await context.close()
    assert visitor.errors == []


@pytest.fixture
def served(tmp_path):
    with NodeProcess(tmp_path, "--block-ms", 20, genesis=GENESIS) as node:
        yield node


@pytest.fixture
async def others(served):
    """A connection for everyone who is not at the page."""
    async with Wire(served.url, "alice", "bob", "oracle", "mint") as wire:
        yield wire
