"""Idempotency keys, deadlines and cancel_on_disconnect."""

import time

import pytest

from tests.support.node import Refused, Wire, eventually, key_of
from tests.support.orders import buy, sell


def in_ms(offset):
    return int(time.time() * 1000) + offset


async def open_orders(wire, account="alice"):
    return [o["client_id"] for o in (await wire.call("get_account", account=account))["orders"]]


async def test_a_key_belongs_to_one_account_and_one_list_of_operations(everyone):
    first = await everyone.send("submit", ops=[sell(5, 1)], idempotency_key="k")
    other_account = await everyone.send("submit", ops=[buy(4, 1)], idempotency_key="k")
    for _ in "queued", "stored":
        with pytest.raises(Refused, match="idempotency_conflict"):
            await everyone.call("submit", ops=[sell(5, 2)], idempotency_key="k")
        await everyone.call("advance")
    assert [(await reply)["results"][0]["order_id"] for reply in (first, other_account)] == [1, 2]


async def test_a_repeat_gets_the_first_reply_even_past_its_deadline(everyone):
    ops = [sell(5, 1), sell(5, "x")]
    first = await everyone.send("submit", ops=ops, idempotency_key="k", deadline=in_ms(60_000))
    await everyone.call("advance", time=in_ms(86_400_000))
    assert await everyone.call("submit", ops=ops, idempotency_key="k", deadline=1) == await first


async def test_a_request_past_its_deadline_never_runs_and_frees_its_key(everyone):
    for deadline in in_ms(-1), in_ms(100):
        with pytest.raises(Refused, match="deadline_passed"):
            await everyone.call("submit", ops=[sell(5, 1)], idempotency_key="k", deadline=deadline)
    again = await everyone.send("submit", ops=[sell(6, 1)], idempotency_key="k")
    await everyone.call("advance")
    assert (await again)["results"][0]["order_id"] == 1


async def test_a_disconnect_cancels_its_own_orders_behind_its_pending_ones(manual, everyone):
    await everyone.block(sell(9, 1, client_id="elsewhere"))
    async with Wire(manual.url, "bob") as bot:
        await bot.call("login", account="alice", key=key_of("alice"), cancel_on_disconnect=True)
        await bot.block(sell(8, 1, client_id="resting"), buy(1, 1, client_id="unmarked"))
        (await bot.send("submit", ops=[sell(7, 1, client_id="pending")])).add_done_callback(
            lambda reply: reply.exception()
        )
        await bot.call("info")

    async def cancelled():
        await everyone.block()
        return await open_orders(everyone) == ["elsewhere"]

    await eventually(cancelled)
    pending = await everyone.call("get_order", account="alice", client_id="pending")
    assert (pending["status"], await open_orders(everyone, "bob")) == ("cancelled", ["unmarked"])


@pytest.mark.parametrize("end", ["kill", "stop"])
async def test_the_first_block_after_a_restart_cancels_marked_and_expired_orders(start_node, end):
    node = start_node("--block-ms", 5)
    async with Wire(node.url, "alice") as bot:
        await bot.call("submit", ops=[sell(9, 1, client_id="stays")])
        await bot.call("submit", ops=[sell(9, 1, client_id="expires", expires=in_ms(200))])
        await bot.call("login", account="alice", key=key_of("alice"), cancel_on_disconnect=True)
        await bot.call("submit", ops=[sell(8, 1, client_id="marked")])
        getattr(node, end)()
    time.sleep(0.2)
    async with Wire(node.start().url) as wire:
        assert await open_orders(wire) == ["stays"]


async def test_a_client_cannot_set_the_fields_that_are_the_nodes(everyone):
    named = {"account": "alice", "client_id": "a"}
    ops = [
        sell(5, 1, details={"is_strict": True}),
        sell(5, 1, session=1),
        {"op": "cancel", **named, "alias": "b"},
        {"op": "amend", **named, "amount": "1", "rename": "b"},
    ]

    results = await everyone.block(sell(5, 2, client_id="a"), *ops)
    results += [(await everyone.call("quote", op=op))["result"] for op in ops]

    assert [result["reason"] for result in results[1:]] == ["unknown_field"] * 8
