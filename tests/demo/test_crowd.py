"""The traders inside a demo: a run repeats, a shock lasts, and nothing ends the node."""

import json

import pytest

from fairfill.testing import Node
from tests.support.node import NodeProcess, Wire, fairfill

BROKEN = """
from fairfill_client.traders import Trader
class Broken(Trader):
    def act(self, view):
        if self.account.orders:
            raise SystemExit("oh dear")
        return self.buy(view.books[self.market.name].price * 0.9, 1)
"""


def demo(directory, *flags):
    usual = ("--no-browser", "--manual-blocks", "--seed", 1, "--history", 30)
    return NodeProcess(directory, *usual, *flags, command="demo")


async def as_operator(wire, node, name="operator"):
    key = json.loads((node.data / "keys.json").read_text())[name]
    await wire.call("login", account=name, key=key)

    async def operate(op, **fields):
        assert (await wire.block({"op": op, "account": name, **fields}))[0]["ok"]

    return operate


async def run(wire, seconds):
    for _ in range(seconds):
        await wire.block(time=(await wire.call("info"))["time"] + 1_000)


async def middle(wire, market):
    ticker = await wire.call("get_ticker", market=market)
    return (float(ticker["bid"]) + float(ticker["ask"])) / 2


def test_the_same_seed_and_advances_give_the_same_trades():
    def trades(*flags):
        with Node(traders=True, manual=True, flags=flags) as node:
            node.client.shake("crash")
            for _ in range(40):
                node.advance(1)
            page = node.client.get_trades("CORE/USD", after=0, limit=1_000)
        return [(t.height, t.exact_price, t.amount, t.maker, t.taker) for t in page.items]

    first = trades()
    assert len(first) > 100 and trades() == first and trades("--seed", 1) != first


async def test_a_shock_to_a_halted_share_outlasts_a_kill_and_two_small_orders(tmp_path):
    acme = {"market": "ACME/EUR"}
    with demo(tmp_path, "--preset", "classroom") as node:
        async with Wire(node.url) as wire:
            operate, before = await as_operator(wire, node), await middle(wire, "ACME/EUR")
            await operate("set_market", status="halted", **acme)
            await run(wire, 3)
            await wire.call("shake", change="0.2", **acme)
        node.kill()
        async with Wire(node.start().url) as wire:
            operate = await as_operator(wire, node)
            await run(wire, 8)
            await operate("grant", to="operator", asset="ACME", amount="1")
            await operate("grant", to="operator", asset="EUR", amount="100")
            await operate("set_market", status="open", **acme)
            order = {"op": "place", "account": "operator", "amount": "1", **acme}
            await wire.block(
                order | {"side": "buy", "price": "45"}, order | {"side": "sell", "price": "45"}
            )
        node.kill()
        async with Wire(node.start().url) as wire:
            await run(wire, 5)
            assert await middle(wire, "ACME/EUR") == pytest.approx(1.2 * before, rel=0.02)


async def test_nothing_that_a_trader_or_the_operator_does_ends_the_node(tmp_path):
    (tmp_path / "broken.py").write_text(BROKEN)
    mix = 'standard = true\n[[traders]]\nkind = "broken.py:Broken"\nmarket = "ETH/USDT"\n'
    (tmp_path / "mix.toml").write_text(mix)
    with demo(tmp_path, "--preset", "spot", "--mix", tmp_path / "mix.toml") as node:
        async with Wire(node.url) as wire:
            operate, quote = await as_operator(wire, node), "USDT"
            await operate("set_faucet", balances={"USDT": "10000000000"})
            await operate("create_asset", symbol="NOVA", precision=2)
            await operate("create_market", base="NOVA", quote="USDT", opening_price="30")
            for base in (f"T{number}" for number in range(20)):
                await operate("create_asset", symbol=base, precision=2)
                await operate("create_market", base=base, quote=quote, opening_price=f"1/{10**18}")
                quote = base
            await run(wire, 15)
        for why in "broken-1 failed: SystemExit('oh dear')", "cannot quote T19/T18: ":
            assert why in node.output()
        node.kill()
        async with Wire(node.start().url) as wire:
            await run(wire, 15)
            assert await middle(wire, "NOVA/USDT") == pytest.approx(30, rel=0.05)
            assert await middle(wire, "BTC/USDT") == pytest.approx(95_000, rel=0.05)
            assert (await wire.call("get_account", account="broken-1"))["orders"] == []
        assert node.stop() == 0 and "Traceback" not in node.output()
    assert fairfill("verify", "--data", node.data).returncode == 0
