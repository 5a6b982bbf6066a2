"""What a block keeps for its streams, and how a large history is written."""

import asyncio

from fairfill.chain.credentials import hash_key
from fairfill.engine.operations import Register
from fairfill.history.index import ROWS_PER_TURN
from fairfill.history.topics import ACCOUNT, ORDERS
from fairfill.sequencer.host import append_block
from fairfill.store.records import CredentialRow
from fairfill.streams.changes import Wakeups
from fairfill.verify.blocks import verify_chain
from tests.chain.building import LAST, Writer, opened


async def test_events_are_kept_only_while_a_stream_follows_them(data, truth):
    async with opened(data) as chain:
        writer, wakeups, heard = Writer(chain, truth.flow), Wakeups(chain), []
        chain.listen(heard.append)

        async def kept():
            heard.clear()
            await writer.block(ops=300)
            return [set(heard[0].topics.by_channel[channel]) for channel in (ACCOUNT, ORDERS)]

        market = next(iter(chain.state.listed))
        triggers = [(ACCOUNT, "ann"), (ORDERS, market)]
        assert await kept() == [set(), set()]
        wakeups.add("one", triggers)
        wakeups.add("another", triggers)
        wakeups.remove("one", triggers)
        assert await kept() == [{"ann"}, {market}]
        wakeups.remove("another", triggers)
        assert await kept() == [set(), set()]


async def test_the_loop_gets_turns_while_many_chunks_are_packed(data):
    async with opened(data) as chain:
        ops = [Register(f"newcomer-{number}") for number in range(3 * ROWS_PER_TURN)]
        keys = [CredentialRow(op.account, hash_key(op.account), LAST + 1) for op in ops]
        await append_block(chain, chain.head.time, ops, keys)
        packing = asyncio.create_task(chain.history.chunk_rows())
        for _ in range(3):
            await asyncio.sleep(0)
            assert not packing.done()
        assert {f"account:{op.account}" for op in ops} <= {row.topic for row in await packing}
        chain.history.write_with_next_block()
        await append_block(chain, chain.head.time, [])
        await verify_chain(chain.store)
