"""Nothing trades against an order that should have gone by then."""

import pytest

from fairfill.engine.stops.budget import FIRED_PER_BLOCK_MAX
from fairfill.sequencer.host import append_block
from fairfill.sequencer.requests import Submission
from fairfill.sequencer.role import QueueLimits, Sealing
from fairfill.sequencer.sequencer import Sequencer
from fairfill.verify.blocks import verify_chain
from fairfill.wire.reading import read_operations
from tests.sequencer.conftest import START
from tests.simulation.loop import FakeClock
from tests.support.orders import buy, sell


def trades(chain):
    return chain.state.markets["GOLD/CORE"].last_trade_id


@pytest.mark.parametrize("manual", [False, True])
@pytest.mark.parametrize("ending", [{"expires": START + 1_000}, {"session": 7}])
async def test_after_a_restart_due_cancels_come_before_the_stops_that_were_left(
    chain, ending, manual
):
    stops = [sell("market", 1, stop_loss="5")] * (FIRED_PER_BLOCK_MAX + 2)
    bids = [buy(5, FIRED_PER_BLOCK_MAX + 1, **ending), *[buy(4, 1, **ending)] * 5]
    await append_block(chain, START, read_operations([*stops, *bids, sell(5, 1)]))
    before, limits = trades(chain), QueueLimits(block_ops_max=2)
    sequencer = Sequencer(chain, Sealing(manual=manual, limits=limits), FakeClock(START + 2_000))
    if manual:
        await sequencer.seal(lambda last: last + 2_000, None)
    else:
        await sequencer.seal_what_was_missed()
    assert (trades(chain), chain.state.waiting_orders()) == (before, [])
    assert (await verify_chain(chain.store)).last == chain.head.height


async def test_an_order_that_arrives_after_an_expiry_does_not_meet_that_order(chain):
    await append_block(chain, START, read_operations([sell(5, 1, expires=START + 50)]))
    sequencer = Sequencer(chain, Sealing(), FakeClock(START + 100))
    ops = read_operations([buy(5, 1)])
    sequencer.queue.submit(Submission(ops, lambda answer: None))
    await sequencer.seal_now()
    assert (trades(chain), chain.state.accounts["bob"].order_count) == (0, 1)
