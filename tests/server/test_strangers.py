"""What one address can take of a public node, and what it must leave to the others."""

import asyncio
import socket
from contextlib import ExitStack

from fairfill.server.admission import REFUSED_SOCKETS_MAX
from fairfill.server.allowances import STRETCH_MS, Work
from fairfill.server.limits import Limits
from tests.server.test_limits import from_another_address, limit_met, metric
from tests.support.node import Wire, eventually
from tests.support.orders import cancel, sell

# Masked, with no payload.
PING = b"\x89\x80\0\0\0\0"


async def test_pings_are_paid_for_like_requests(start_node):
    node = start_node("--public", "--block-ms", 1, "--work-ms-per-second", 20)
    flooder = await from_another_address(node).__aenter__()
    # Seconds of work, so minutes of this allowance.
    flooder.socket.transport.write(PING * 1_000_000)
    flooder.socket.transport.pause_reading()
    async with Wire(node.url, "alice") as other:
        assert (await other.call("submit", ops=[sell(5, 1)]))["results"][0]["ok"]

    async def is_limited():
        async with from_another_address(node) as neighbour:
            reply = await neighbour.send("info")
            await asyncio.wait([reply])
            return reply.exception()

    assert (await eventually(is_limited)).error["data"]["limit"] == "work_ms_per_second"
    flooder.socket.transport.abort()
    await flooder.reader


async def test_an_address_rests_after_a_stretch_however_many_connections_it_has():
    work, served = Work(Limits.chosen(True, {})), []

    def serve(number):
        served.append(number)
        asyncio.get_running_loop().call_soon(served.append, "someone else")
        work.charge(5 * STRETCH_MS)

    assert work.rest_seconds() == 0
    for number in range(3):
        work.after_rest(lambda number=number: serve(number))
    await eventually(lambda: len(served) == 6)
    assert served == [0, "someone else", 1, "someone else", 2, "someone else"]
    assert work.available() > 0


async def test_depths_are_counted_once_for_all_who_share_them(start_node):
    node = start_node("--public", "--address-depths-max", 3)
    book = {"channel": "book", "market": "GOLD/CORE"}
    deepening = {**book, "depth": lambda passed: passed + 1}
    async with Wire(node.url) as first, from_another_address(node) as other:
        assert await limit_met(first, "subscribe", **deepening) == ("address_depths_max", 3)
        await first.call("subscribe", **book)
        await other.call("subscribe", **book, depth=4)
        async with Wire(node.url) as neighbour:
            assert await limit_met(neighbour, "subscribe", **deepening) == ("address_depths_max", 3)
            await first.call("unsubscribe", **book, depth=3)
            assert await limit_met(first, "subscribe", **book, depth=4) == ("address_depths_max", 0)
        await eventually(lambda: metric(node, "fairfill_connections") == 3)
        assert (await first.call("subscribe", **book, depth=4))["resumed"] is False


async def test_sockets_that_were_turned_away_take_nobody_elses_place(start_node):
    node = start_node("--connections-max", 5, "--address-connections-max", 2)
    with ExitStack() as stack:
        for _ in range(2 * REFUSED_SOCKETS_MAX):
            held = socket.create_connection(("127.0.0.1", node.port), 60, ("127.0.0.2", 0))
            stack.enter_context(held)
        async with Wire(node.url) as visitor:
            assert await visitor.call("info")
            # The stranger's two, the visitor, and this request.
            assert metric(node, "fairfill_connections") == 4


async def test_a_public_node_pages_and_resumes_as_a_private_one_does(start_node):
    seen = []
    for flags in [], ["--public", "--work-ms-per-second", 1000]:
        node = start_node("--manual-blocks", *flags)
        async with Wire(node.url, "alice") as wire:
            for _ in range(5):
                await wire.block(*[sell(5, 1, client_id="a"), cancel("a")] * 20)
            await wire.call("subscribe", channel="account", account="alice", since=0)
            await eventually(lambda wire=wire: len(wire.stream("account")) == 5)
            page = await wire.call("get_orders", account="alice", after=97)
            stream = [(m["prev"], m["height"], len(m["events"])) for m in wire.stream("account")]
            seen.append(([order["order_id"] for order in page["items"]], stream))
    assert seen == [([98, 99, 100], [(height, height + 1, 40) for height in range(5)])] * 2
