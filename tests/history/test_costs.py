"""What a page reads follows the page, not the block or the chain. Bytes are counted, not time."""

import gzip
from pathlib import Path

import pytest

from fairfill.chain.creation import create_or_check_chain
from fairfill.chain.recovery import open_chain
from fairfill.engine.operations import Cancel, Place
from fairfill.engine.rules import BlockParams
from fairfill.files.genesis_file import genesis_from
from fairfill.history import client_ids, view
from fairfill.history.view import unpaced
from fairfill.server.methods.history import get_fills, get_order, get_orders, get_trades
from fairfill.store.records import Damaged
from fairfill.store.sqlite import FILE_NAME, SqliteStore
from fairfill.verify.blocks import verify_chain
from fairfill.wire.errors import RpcError
from fairfill.wire.requests import AccountPageParams, OrderParams, TradesParams
from tests.chain.building import call_on, opened, run_sql
from tests.support.node import small_genesis

GOLD, SILVER = "GOLD/CORE", "SILVER/CORE"


@pytest.fixture
async def chain(tmp_path):
    store = SqliteStore(tmp_path)
    await create_or_check_chain(store, genesis_from(small_genesis(), "genesis"), None, 0)
    yield await open_chain(store)
    await store.close()


@pytest.fixture
def read(monkeypatch):
    """The size of each stored row that has been opened."""
    sizes, unpack = [], view.unpack

    def counted(packed, what):
        sizes.append(len(data := unpack(packed, what)))
        return data

    monkeypatch.setattr(view, "unpack", counted)
    monkeypatch.setattr(client_ids, "unpack", counted)
    return sizes


async def seal(chain, ops):
    chain.history.write_with_next_block()
    execution = chain.begin(BlockParams(chain.head.time + 1))
    execution.run(ops)
    await chain.append(execution, 0, [])
    await client_ids.hand_down(chain.store)


async def every_page(method, chain, params, direction):
    items, cursor = [], 0 if direction == "after" else None
    while True:
        page = await method(call_on(chain), params(**{direction: cursor}, limit=777))
        items = items + page["items"] if direction == "after" else page["items"] + items
        if (cursor := page["next"]) is None:
            return items


async def test_a_page_of_a_large_block_reads_a_small_part_and_all_pages_make_the_whole(chain, read):
    count = 10_000
    # Each fifth is alice's trade with herself, which is two fills of hers.
    makers = ["alice" if n % 5 == 0 else "bob" for n in range(count)]
    await seal(chain, [Place(name, GOLD, "sell", "1", "1") for name in makers])
    await seal(chain, [Place("alice", GOLD, "buy", "1", str(count))])

    def of(account):
        return lambda **page: AccountPageParams(account, **page)

    for method, params, cursor, ids in [
        (get_trades, lambda **page: TradesParams(GOLD, **page), 5_000, range(1, count + 1)),
        (get_fills, of("alice"), "2-5000", [f"2-{n}" for n in range(count + count // 5)]),
        (get_orders, of("bob"), 5_000, [n + 1 for n in range(count) if n % 5]),
    ]:
        for page in {}, {"after": cursor}, {"before": cursor}:
            read.clear()
            assert len((await method(call_on(chain), params(**page, limit=1)))["items"]) == 1
            assert sum(read) < 120_000
        for direction in "after", "before":
            items = await every_page(method, chain, params, direction)
            assert [item.get("id") or item["order_id"] for item in items] == list(ids)
    assert (await verify_chain(chain.store)).last == 2


async def test_no_used_client_id_is_missed_wherever_its_entry_is(chain):
    async def search(client_id):
        return await chain.history.closed_order_id("alice", client_id, unpaced)

    async def close_orders(block):
        names = [f"{block}-{n}" for n in range(1_500)]
        await seal(chain, [Place("alice", GOLD, "buy", "1", "1", None, n, "ioc") for n in names])
        return names

    used = [name for block in range(21) for name in await close_orders(block)]
    assert await search("never") is None
    assert [await search(name) for name in used[::97]] == list(range(1, len(used) + 1, 97))
    for number in range(len(used) + 1, len(used) + 4):
        execution = chain.begin(BlockParams(chain.head.time))
        execution.run([Place("alice", GOLD, "buy", "1", "1", None, f"late-{number}", "ioc")])
        await chain.append(execution, 0, [])
        assert chain.history.waiting.client_ids
        assert await search(f"late-{number}") == number


async def test_an_old_client_id_and_a_quiet_market_are_found_without_reading_the_chain(chain, read):
    cross = [Place("alice", SILVER, side, "1", "1", client_id=side) for side in ("sell", "buy")]
    await seal(chain, cross)
    for block in range(60):
        names = [f"{block}-{n}" for n in range(400)] + ["reused"]
        ops = [Place("alice", GOLD, "sell", "2", "1", client_id=name) for name in names]
        ops += [Cancel("alice", name) for name in names[1:]]
        await seal(chain, [*ops, Place("alice", GOLD, "buy", "2", "1")])

    async def order_id(client_id):
        read.clear()
        order = await get_order(call_on(chain), OrderParams("alice", client_id=client_id))
        assert sum(read) < 200_000
        return order["order_id"]

    found = [await order_id(name) for name in ("sell", "0-7", "59-0", "reused")]
    assert found == [1, 10, 3 + 59 * 402, 3 + 59 * 402 + 400]
    with pytest.raises(RpcError, match="no such order"):
        await order_id("never")
    for method, market, items in (
        (get_fills, SILVER, 2),
        (get_orders, SILVER, 2),
        (get_fills, "CORE/USD", 0),
    ):
        read.clear()
        page = await method(call_on(chain), AccountPageParams("alice", market))
        assert (len(page["items"]), len(read)) == (items, min(items, 1))
    assert (await verify_chain(chain.store)).last == 61


@pytest.mark.parametrize("lost", ["topic LIKE 'ids:%'", "topic = 'account:alice#1'"])
async def test_verify_misses_no_part_and_no_entry_of_the_index(chain, tmp_path, lost):
    await seal(
        chain, [Place("alice", GOLD, "sell", "1", "1", None, f"{n}", "ioc") for n in range(999)]
    )
    run_sql(tmp_path, f"DELETE FROM history WHERE {lost}")
    with pytest.raises(Damaged):
        await verify_chain(chain.store)


async def test_client_ids_in_history_of_format_1_are_found_and_read_only_once(tmp_path, read):
    stored = Path(__file__).parents[1] / "data/formats/1.sqlite.gz"
    (tmp_path / FILE_NAME).write_bytes(gzip.decompress(stored.read_bytes()))
    async with opened(tmp_path) as chain:
        await seal(chain, [])
        orders = (await get_orders(call_on(chain), AccountPageParams("ann", limit=999)))["items"]
        newest = {order["client_id"]: order for order in orders if order["client_id"]}
        assert len(newest) > 3
        for client_id, order in newest.items():
            assert await get_order(call_on(chain), OrderParams("ann", None, client_id)) == order
        read.clear()
        assert await chain.history.closed_order_id("ann", "never", unpaced) is None
        assert len(read) <= 1
