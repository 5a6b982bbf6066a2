"""Say who is being margin called: python margin_watcher.py [URL [SMARTCOIN]]"""

import asyncio
import sys

from fairfill_client import Client, GlobalSettlement, MarginCall, MarginCleared, MarginFill


async def main(url="ws://127.0.0.1:8765/ws", asset="USD"):
    async with Client(url) as client:
        stream = await client.margin(asset)
        # One snapshot is enough: the events keep this set exact, across reconnections too.
        called = {position.account for position in stream.snapshot.called}
        print(f"watching {asset}; called now: {sorted(called)}")
        async for update in stream:
            for event in update.events:
                match event:
                    case MarginCall(account=account, debt=debt, ratio=ratio):
                        called.add(account)
                        print(f"{account} is called: owes {debt} at a ratio of {ratio}")
                    case MarginFill(account=account, debt_covered=covered, collateral_paid=paid):
                        print(f"{account} paid {paid} of collateral to cover {covered}")
                    case MarginCleared(account=account):
                        called.discard(account)
                        print(f"{account} is clear; called now: {sorted(called)}")
                    case GlobalSettlement(cause=cause, fund=fund):
                        print(f"{asset} is globally settled ({cause}) with a fund of {fund}")


asyncio.run(main(*sys.argv[1:]))
