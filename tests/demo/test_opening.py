"""A halt, a shock and an opening, with the demo's traders."""

from decimal import Decimal

import pytest

from fairfill.testing import Node
from fairfill_client import Ops

ACME = "ACME/EUR"


@pytest.fixture
def classroom():
    with Node("classroom", traders=True, manual=True) as node:
        yield node


def run(node, seconds):
    for _ in range(2 * seconds):
        node.advance(0.5)


def profits(node):
    return {row.account: row.profit for row in node.client.get_standings().items}


@pytest.mark.parametrize("change", ["0.2", "2", "-0.8"])
def test_a_shock_gets_through_the_band_and_a_low_bid_gains_nothing(classroom, change):
    client, operator = classroom.client, Ops("operator")
    for name in ("operator", "ada", "bob"):
        classroom.account(name)

    def submit(*ops):
        reply = client.submit_nowait(ops)
        classroom.advance(0.5)
        assert all(result.ok for result in reply.result().results)

    run(classroom, 2)
    submit(
        Ops("bob").place(ACME, "buy", price="market", amount=100),
        Ops("ada").place(ACME, "buy", price="market", amount=1),
        Ops("ada").place(ACME, "buy", price="26", amount=100),
        # It would keep the makers' bids down, and fire Bob's order when it is taken.
        Ops("ada").place(ACME, "sell", price="56", amount=1),
        Ops("bob").place(ACME, "sell", price="market", amount=100, take_profit="55"),
    )
    submit(operator.set_market(ACME, "halted"))
    before = profits(classroom)
    client.shake(market=ACME, change=change)
    run(classroom, 5)
    assert profits(classroom) == before
    submit(operator.set_market(ACME, opens_in=5))
    run(classroom, 5)
    # The first in line after the opening finds no stale order.
    submit(Ops("ada").place(ACME, "buy", price="57", amount=1, tif="ioc"))
    run(classroom, 15)
    ticker = classroom.client.get_ticker(ACME)
    assert ticker.bid == pytest.approx(50 * (1 + Decimal(change)), rel=Decimal("0.1"))
    assert profits(classroom)["ada"] <= 10
    sold = [fill for fill in classroom.client.get_fills("bob").items if fill.side == "sell"]
    assert all(fill.price > 58 for fill in sold) and bool(sold) == (Decimal(change) > 0)


def test_the_default_demo_does_not_rank_its_operator():
    with Node(traders=True, manual=True) as node:
        node.advance(1)
        assert profits(node) == {}
