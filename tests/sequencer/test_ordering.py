"""The sequence within a block, and who wins a race under each."""

from itertools import combinations
from random import Random

import pytest

from fairfill.engine import Engine
from fairfill.files.genesis_file import genesis_from
from fairfill.sequencer.ordering import ORDERINGS, in_sequence
from fairfill.sequencer.requests import SessionEnd, Submission
from fairfill.sequencer.role import QueueLimits, Sealing
from fairfill.sequencer.sequencer import Sequencer
from fairfill.testing import Node
from fairfill.wire.reading import read_operations
from tests.sequencer.conftest import START
from tests.simulation.loop import FakeClock
from tests.support.node import Wire, small_genesis
from tests.support.orders import buy, cancel, sell


def request(sender, *ops, reply=lambda answer: None):
    return Submission(read_operations(list(ops)), reply, weight=len(ops), sender=sender)


def sequence(ordering, requests, parent=b"", resting=()):
    engine = Engine(genesis_from(small_genesis(), ""))
    engine.run_block(0, read_operations(list(resting)))
    return [requests.index(one) for one in in_sequence(requests, ordering, engine.state, parent)]


def test_what_cannot_take_goes_first_unless_it_is_behind_its_own():
    def amend(name):
        return {"op": "amend", "account": "alice", "client_id": name, "price": "7"}

    resting = [sell(9, 1, client_id="quote", tif="post_only"), sell(9, 1, client_id="plain")]
    requests = [
        request(1, buy(9, 1)),
        request(2, amend("quote"), sell(8, 1, tif="post_only")),
        request(3, cancel("any", "bob")),
        request(1, cancel("any", "mint")),
        request(2, amend("plain")),
        request(4, cancel("any", "carol")),
        request(5, cancel("any", "oracle"), buy(9, 1, "oracle")),
    ]
    assert sequence("cancels_first", requests, resting=resting) == [1, 5, 0, 2, 3, 4, 6]


def test_shuffling_takes_each_accounts_first_request_before_any_second():
    requests = [request(name, buy(1, 1, name)) for name in ["alice"] * 3 + ["bob", "carol"] * 2]
    drawn = {tuple(sequence("shuffled", requests, bytes([parent]))) for parent in range(40)}
    assert {frozenset(each[:3]) for each in drawn} == {frozenset({0, 3, 4})}
    assert {each[-1] for each in drawn} == {2} and len(drawn) == 6


@pytest.mark.parametrize("ordering", ORDERINGS)
def test_nothing_passes_an_earlier_request_of_its_connection_or_account(ordering):
    rng, names = Random(1), ["alice", "bob", "carol", "mint", "oracle"]
    for parent in range(50):
        requests = [
            request(
                rng.randrange(6),
                *(rng.choice([cancel("c", n), buy(1, 1, n)]) for n in rng.sample(names, size)),
            )
            for size in rng.choices([1, 1, 1, 2], k=10)
        ]
        places = sequence(ordering, requests, bytes([parent]))
        for first, second in combinations(range(10), 2):
            one, other = requests[first], requests[second]
            shared = {op.account for op in one.ops} & {op.account for op in other.ops}
            if shared or one.sender == other.sender:
                assert places.index(first) < places.index(second)


@pytest.mark.parametrize("ordering", ORDERINGS)
async def test_a_session_ends_after_its_own_orders_however_small_the_blocks(chain, ordering):
    sealing = Sealing(limits=QueueLimits(block_ops_max=3), ordering=ordering)
    sequencer, heights = Sequencer(chain, sealing, FakeClock(START)), []
    for sender, ops in enumerate([[sell(5, 1, session=7)] * 2] * 3 + [[buy(1, 1)]]):
        sequencer.queue.submit(request(sender, *ops, reply=lambda a: heights.append(a.height)))
    sequencer.queue.end_session(SessionEnd(7))
    for _ in range(6):
        await sequencer.seal_now()
    assert heights == [1, 2, 3, 3]
    assert sequencer.queue.is_empty() and chain.state.accounts["alice"].order_count == 0


@pytest.mark.parametrize(
    ("ordering", "share"), [("arrival", 1), ("cancels_first", 1 / 5), ("shuffled", 3 / 5)]
)
async def test_a_sniper_20_ms_ahead_of_a_cancel_with_blocks_of_100_ms(chain, ordering, share):
    sequencer, races = Sequencer(chain, Sealing(ordering=ordering), FakeClock(START)), 300
    for race in range(races):
        sequencer.queue.submit(request("maker", sell(5, 1, client_id="stale")))
        await sequencer.seal_now()
        sequencer.queue.submit(request("sniper", buy(5, 1, tif="ioc")))
        # The news falls evenly over a block, so the next may be sealed between the two.
        if race % 100 + 20 >= 100:
            await sequencer.seal_now()
        sequencer.queue.submit(request("maker", cancel("stale")))
        await sequencer.seal_now()
    won = chain.state.markets["GOLD/CORE"].last_trade_id
    assert won / races == pytest.approx(share, abs=0.06 if ordering == "shuffled" else 0)


async def test_a_node_says_its_ordering_and_stores_the_sequence_that_ran():
    flags = "--ordering cancels_first"
    with Node(genesis=small_genesis(), manual=True, flags=flags) as node:
        async with Wire(node.url, "alice") as maker, Wire(node.url, "bob") as sniper:
            await maker.block(sell(5, 1, client_id="stale"))
            sniped = await sniper.send("submit", ops=[buy(5, 1, tif="ioc")])
            assert (await sniper.call("info"))["ordering"] == "cancels_first"
            assert (await maker.block(cancel("stale")))[0]["ok"]
            block = await maker.call("get_block", height=(await sniped)["height"])
            assert [op["op"] for op in block["ops"]] == ["cancel", "place"]
