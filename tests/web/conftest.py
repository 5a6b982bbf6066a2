import shutil

import pytest
from playwright.async_api import async_playwright, expect

from tests.support.node import NodeProcess, Wire
from tests.web.visitor import GENESIS, PATIENCE_MS, Visitor

expect.set_options(timeout=PATIENCE_MS)


@pytest.fixture
async def visitor():
    """A fresh browser. The test fails if the page logs an error or turns to another host."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    assert chromium, "the page's tests need chromium on PATH"
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=chromium)
        page = await browser.new_page(viewport={"width": 1366, "height": 768})
        visitor = await Visitor.watching(page)
        yield visitor
        await browser.close()
    assert visitor.errors == []


@pytest.fixture
def node(tmp_path):
    with NodeProcess(tmp_path, "--block-ms", 20, genesis=GENESIS) as node:
        yield node


@pytest.fixture
async def others(node):
    """A connection for everyone who is not at the page."""
    async with Wire(node.url, "alice", "bob", "oracle", "mint") as wire:
        yield wire
