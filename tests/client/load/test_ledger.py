"""A ledger kept from events alone agrees with a real node, through every kind of event."""

from fairfill.testing import Node
from fairfill_client.load.ledger import Ledger
from fairfill_client.load.tally import Checks
from fairfill_client.traders import Venue
from tests.support.node import Wire, with_keys
from tests.support.random_ops import TRADERS, RandomFlow

RARE = {"swap", "transfer", "redemption", "settlement", "collateral_bid accepted"}
RARE |= {f"position {cause}" for cause in ("margin_fill", "global_settlement", "revival")}


async def follow(seed, checks):
    """Returns the kinds of event that the traders saw."""
    flow = RandomFlow(seed, registering=False, wildness=0)
    names = [account["name"] for account in flow.genesis["accounts"]]
    with Node(genesis=with_keys(flow.genesis), manual=True) as node:
        async with Wire(node.url, *names) as wire:
            assets = Venue.from_info(await wire.call("info")).assets
            ledgers = {}
            for name in TRADERS:
                snapshot = await wire.call("subscribe", channel="account", account=name)
                ledgers[name] = Ledger(name, snapshot, assets, set(), checks)
            kinds = set()
            for _ in range(150):
                time, ops = flow.next_block(40)
                await wire.block(*ops, time=time)
                assets.update(Venue.from_info(await wire.call("info")).assets)
                snapshots = [await wire.call("get_account", account=name) for name in TRADERS]
                for message in wire.stream("account"):
                    ledgers[message["account"]].apply(message)
                    for event in message["events"]:
                        detail = event.get("cause") or event.get("status")
                        kinds |= {event["type"], f"{event['type']} {detail}"}
                wire.messages.clear()
                for name, snapshot in zip(TRADERS, snapshots, strict=True):
                    ledgers[name].audit(snapshot)
    return kinds


async def test_books_balance_to_the_last_unit_after_every_block():
    checks, kinds = Checks(), set()
    for seed in range(1, 12):
        kinds |= await follow(seed, checks)
        assert checks.examples == [], f"seed {seed}"
        if kinds >= RARE:
            break

    assert kinds >= RARE
