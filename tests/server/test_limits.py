"""Each limit has a flag, is listed by `info`, and is met by a refusal that names it."""

import asyncio
import urllib.request

import pytest
from websockets.exceptions import InvalidStatus

from tests.support.node import Refused, Wire, eventually, key_of
from tests.support.orders import buy, cancel, place, sell


async def limit_met(wire, method, **params):
    """Repeats a request until a limit refuses it. Returns the limit, and how many went before."""
    for passed in range(2_000):
        try:
            await wire.call(
                method, **{k: v(passed) if callable(v) else v for k, v in params.items()}
            )
        except Refused as refusal:
            if "limit" in refusal.error["data"]:
                assert refusal.error["data"]["limit"] in refusal.message
                return refusal.error["data"]["limit"], passed
    raise AssertionError("no limit was met")


def metric(node, name):
    with urllib.request.urlopen(f"{node.http}/metrics") as response:
        lines = response.read().decode().splitlines()
    return next(float(line.split()[1]) for line in lines if line.startswith(f"{name} "))


def from_another_address(node, *accounts):
    return Wire(node.url, *accounts, local_addr=("127.0.0.2", 0))


async def test_rates_are_on_only_when_public(start_node):
    async with Wire(start_node().url) as private, Wire(start_node("--public").url) as public:
        limits = [(await wire.call("info"))["limits"] for wire in (private, public)]
    assert [chosen["open_orders_max"] for chosen in limits] == [100_000, 1_000]
    assert [chosen["ops_per_second"] for chosen in limits] == [None, 2_000]


async def test_sizes(start_node):
    flags = "--submit-ops-max 3 --subscriptions-max 2 --depth-max 5 --frame-bytes-max 2000"
    async with Wire(start_node(*flags.split(), "--block-ms", 1).url, "alice") as wire:
        growing = {"ops": lambda passed: [sell(5, 1)] * (passed + 1)}
        assert await limit_met(wire, "submit", **growing) == ("submit_ops_max", 3)
        deepening = {"market": "GOLD/CORE", "depth": lambda passed: passed + 1}
        assert await limit_met(wire, "get_book", **deepening) == ("depth_max", 5)
        subscribing = limit_met(wire, "subscribe", channel="book", **deepening)
        assert await subscribing == ("subscriptions_max", 2)
        await wire.socket.send(" " * 2001)
        await wire.reader
        assert wire.socket.close_code == 1009


async def test_the_open_order_limit_is_part_of_the_chain(start_node):
    node = start_node("--manual-blocks", "--open-orders-max", 2)
    async with Wire(node.url, "alice") as wire:
        results = await wire.block(*[sell(5, 1)] * 3)
    assert [result.get("reason") for result in results] == [None, None, "too_many_orders"]
    node.kill()
    node.command += ["--open-orders-max", "5"]
    async with Wire(node.start().url, "alice") as wire:
        assert len((await wire.call("get_account", account="alice"))["orders"]) == 2
        assert (await wire.block(sell(5, 1)))[0]["ok"]


async def test_a_flood_is_slowed_and_loses_nothing(start_node):
    node = start_node("--block-ms", 5, "--block-ops-max", 200, "--connection-ops-max", 400)
    async with Wire(node.url, "alice") as wire:
        ops = [sell(5, 1, client_id="a"), cancel("a")] * 50
        replies = [await wire.send("submit", ops=ops) for _ in range(200)]
        depths = []
        while not replies[-1].done():
            depths.append(await asyncio.to_thread(metric, node, "fairfill_queue_depth"))
    heights = [reply.result()["height"] for reply in replies]
    assert heights == sorted(heights)
    assert max(heights.count(height) for height in heights) == 2
    assert 0 < max(depths) <= 400


async def test_a_full_manual_queue_refuses_and_still_hears_advance(start_node):
    async with Wire(start_node("--manual-blocks", "--queued-ops-max", 2).url, "alice") as wire:
        waiting = await wire.send("submit", ops=[sell(5, 1)] * 2)
        assert await limit_met(wire, "submit", ops=[sell(5, 1)]) == ("queued_ops_max", 0)
        await wire.call("advance")
        assert len((await waiting)["results"]) == 2


async def test_idempotency_keys_are_bounded(start_node):
    async with Wire(start_node("--block-ms", 1, "--idempotency-keys-max", 3).url, "alice") as wire:
        keyed = limit_met(wire, "submit", ops=[sell(5, 1)], idempotency_key=str)
        assert await keyed == ("idempotency_keys_max", 3)
        assert (await wire.call("submit", ops=[sell(5, 1)], idempotency_key="0"))["results"]


@pytest.mark.parametrize("flag", ["--unsent-bytes-max", "--address-unsent-bytes-max"])
async def test_a_reader_that_stalls_is_closed_with_1013_and_misses_nothing_before(start_node, flag):
    node = start_node("--manual-blocks", flag, 100_000)
    async with Wire(node.url) as stalled, from_another_address(node, "alice") as busy:
        await stalled.call("subscribe", channel="account", account="alice")
        stalled.socket.transport.pause_reading()
        for _ in range(500):
            await busy.block(*[sell(5, 1, client_id="a"), cancel("a")] * 300)
            if metric(node, "fairfill_dropped_readers_total"):
                break
        stalled.socket.transport.resume_reading()
        await stalled.reader
        assert (await busy.block(sell(5, 1)))[0]["ok"]
    heights = [message["height"] for message in stalled.stream("account")]
    assert heights == list(range(1, len(heights) + 1))
    assert stalled.socket.close_code == 1013
    assert f"({flag[2:].replace('-', '_')})" in stalled.socket.close_reason


async def test_one_message_may_be_larger_than_the_unsent_limit(start_node):
    async with Wire(start_node("--manual-blocks", "--unsent-bytes-max", 1000).url, "alice") as wire:
        for _ in range(30):
            await wire.block(*[sell(5, 1)] * 1000)
        assert len((await wire.call("get_account", account="alice"))["orders"]) == 30_000


async def test_each_rate_stops_one_address_and_spares_another(start_node):
    flags = "--ops-per-second 2 --registrations-per-day 3 --address-subscriptions-max 2"
    node = start_node("--public", "--block-ms", 1, "--failed-logins-per-minute", 4, *flags.split())
    depths = {"channel": "book", "market": "GOLD/CORE", "depth": lambda passed: passed + 1}
    async with Wire(node.url, "alice") as greedy, Wire(node.url) as neighbour:
        assert await limit_met(greedy, "submit", ops=[sell(5, 1)] * 10) == ("ops_per_second", 1)
        assert await limit_met(greedy, "register", account=str) == ("registrations_per_day", 3)
        assert await limit_met(greedy, "subscribe", **depths) == ("address_subscriptions_max", 2)
        assert await limit_met(neighbour, "subscribe", **depths) == ("address_subscriptions_max", 0)
        guessing = limit_met(greedy, "login", account="bob", key=str)
        assert await guessing == ("failed_logins_per_minute", 4)
        right = limit_met(neighbour, "login", account="bob", key=key_of("bob"))
        assert await right == ("failed_logins_per_minute", 0)
        async with from_another_address(node, "bob") as other:
            await other.call("register", account="dora")
            assert await limit_met(other, "check_code", code=str) == ("failed_logins_per_minute", 4)
            await other.call("subscribe", channel="blocks")
            assert (await other.call("submit", ops=[buy(5, 1)]))["results"][0]["status"] == "filled"


async def test_foks_pay_for_the_orders_that_they_visit(start_node):
    node = start_node("--public", "--block-ms", 1, "--visits-per-second", 1000)
    failing = place("bob", "buy", 5, amount=901, tif="fok", stp="cancel_taker")
    async with from_another_address(node, "alice") as maker, Wire(node.url, "bob") as taker:
        await maker.call("submit", ops=[sell(5, 1)] * 900)
        # The book is deep enough, so a fok fails only when it comes to this.
        await taker.call("submit", ops=[sell(5, 1, "bob")])
        assert await limit_met(taker, "submit", ops=[failing] * 6) == ("visits_per_second", 0)
        for _ in range(20):
            await taker.call("submit", ops=[failing | {"price": "4"}] * 5)
        assert await limit_met(taker, "submit", ops=[failing] * 5) == ("visits_per_second", 1)
        assert (await taker.call("submit", ops=[buy(5, 1)]))["results"][0]["status"] == "filled"


async def test_reads_are_charged_by_the_time_that_they_take(start_node):
    node = start_node("--public", "--manual-blocks", "--work-ms-per-second", 20)
    async with from_another_address(node, "alice") as maker, Wire(node.url) as scanner:
        await maker.block(*[sell(5, 1)] * 1000)
        limit, _ = await limit_met(scanner, "get_account", account="alice")
        assert limit == "work_ms_per_second"
        assert (await maker.call("info"))["height"] == 1


@pytest.mark.parametrize(
    "flag", ["--connections-max", "--address-connections-max", "--connections-per-minute"]
)
async def test_connections(start_node, flag):
    node = start_node(flag, 2)
    async with Wire(node.url) as first, Wire(node.url):
        with pytest.raises(InvalidStatus) as refusal:
            await Wire(node.url).__aenter__()
        assert refusal.value.response.status_code == 429
        assert flag[2:].replace("-", "_") in refusal.value.response.body.decode()
        assert await first.call("info")


async def test_a_public_node_admits_100_people_behind_one_address(start_node):
    node = start_node("--public", "--block-ms", 20)

    async def visit(number):
        async with Wire(node.url) as wire:
            await wire.call("register", account=f"guest{number}")
            for channel in "book", "trades", "candles", "ticker":
                await wire.call("subscribe", channel=channel, market="GOLD/CORE")
            await wire.call("submit", ops=[sell(5, 1, f"guest{number}")] * 10)
            await eventually(lambda: wire.stream("book"))
            await everyone_is_in.wait()

    everyone_is_in = asyncio.Barrier(100)
    await asyncio.gather(*map(visit, range(100)))
    assert metric(node, "fairfill_operations_total") == 1_100


async def test_what_fired_foks_waste_is_charged_to_their_owner(start_node):
    node = start_node("--public", "--manual-blocks", "--visits-per-second", 1_000)
    async with (
        Wire(node.url, "alice", "carol") as taker,
        from_another_address(node, "bob") as owner,
    ):
        await taker.block(*[sell(2, 1)] * 900)
        await owner.block(sell(2, 1, "bob"))
        fok = buy(2, 901, tif="fok", stp="cancel_taker", stop_loss="1")
        for _ in range(10):
            await owner.block(fok)
        await taker.block(sell(1, 1, "carol"), buy(1, 1, "carol"))
        assert (await taker.block(buy(2, 1, "carol", tif="fok")))[0]["ok"]
        assert await limit_met(owner, "submit", ops=[fok]) == ("visits_per_second", 0)
