"""With `--block-ms 0`, a block is sealed as soon as something waits."""

import time

from fairfill.testing import Node


def test_each_order_gets_a_block_at_once_and_timed_work_still_runs():
    with Node("classroom", block_ms=0) as node:
        ada = node.client.login("ada", node.account("ada"))
        orders = [ada.place("ACME/EUR", "buy", price=40, amount=1) for _ in range(50)]
        blocks = [node.client.get_block(node.client.info().height - back) for back in range(45)]
        assert {len(block.ops) for block in blocks} <= {0, 1}
        assert sum(len(block.ops) for block in blocks) >= 40

        ada.place("ACME/EUR", "buy", price=41, amount=1, expires=int(time.time() * 1000) + 300)
        node.wait_until(lambda: len(node.client.get_account("ada").orders) == len(orders))
        node.restart()
        assert len(node.client.get_account("ada").orders) == len(orders)


def test_the_traders_trade_with_no_client_to_wake_the_node():
    with Node("classroom", traders=True, block_ms=0) as node:
        before = node.client.get_ticker("ACME/EUR").trades
        node.wait_until(lambda: node.client.get_ticker("ACME/EUR").trades > before)
