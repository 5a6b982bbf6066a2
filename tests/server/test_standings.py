"""`get_standings` on a node."""

from fairfill import Exchange
from fairfill.testing import Node
from tests.support.node import Wire, small_genesis, with_keys
from tests.support.orders import buy, sell


async def test_the_pages_of_long_standings_come_from_one_ranking():
    genesis = small_genesis()
    genesis["accounts"] += [{"name": f"user-{number}"} for number in range(1_000)]
    with Node(genesis=with_keys(genesis), manual=True) as node:
        async with Wire(node.url, "alice", "bob", "carol") as wire:
            first = await wire.call("get_standings", limit=1_000)
            await wire.block(sell(9, 1), buy(9, 1), sell(1, 1, "carol"), buy(1, 1, "carol"))
            second = await wire.call("get_standings", limit=1_000, after=first["next"])
            names = {row["account"] for row in first["items"] + second["items"]}
            assert (second["height"], len(names)) == (first["height"], 1_005)
            assert (await wire.call("get_standings"))["height"] == first["height"] + 1


def test_the_prices_are_those_of_the_standings_through_a_halt():
    exchange, host = Exchange("classroom"), {"account": "operator", "market": "ACME/EUR"}
    gifts = [{"op": "grant", "account": "operator", "to": "operator", "amount": "99"}] * 2
    ops = [gift | {"asset": asset} for gift, asset in zip(gifts, ("EUR", "ACME"), strict=True)]
    for side, price in ("buy", "60"), ("sell", "60.01"):
        ops.append({"op": "place", **host, "side": side, "price": price, "amount": "1"})
    ops += [{"op": "set_market", **host, "status": "halted"}, {"op": "cancel_all", **host}]
    exchange.run(ops)
    prices = {"EUR": "1", "ACME": "60.005", "BRIX": "20", "CORVO": "120"}
    assert exchange.call("get_standings", prices=True)["prices"] == prices
    assert exchange.call("get_standings", prices=True, unit="BRIX")["prices"]["EUR"] == "0.05"
    assert "prices" not in exchange.call("get_standings")
