"""Warn of margin calls, and say what each cost: python margin_watcher.py [URL [SMARTCOIN]]"""

import asyncio
import sys
from collections import Counter
from fractions import Fraction

from fairfill_client import (
    Client,
    ClientError,
    GlobalSettlement,
    MarginCall,
    MarginCleared,
    MarginFill,
    PositionSeized,
)

# A position gets a warning once a fall of the feed by this share would call it.
NEAR = Fraction(1, 10)


async def warn(stream):
    positions, warned, feed = {}, set(), None
    async for update in stream:
        if update.snapshot:
            positions.clear()
        changed = {position.account: position for position in update.positions}
        positions |= changed
        for account, position in [*(changed if update.feed == feed else positions).items()]:
            if not position.debt:
                del positions[account]
            fall = (
                1 - position.call_price / update.feed if update.feed and position.call_price else 1
            )
            if fall > NEAR:
                warned.discard(account)
            elif not position.called and account not in warned:
                warned.add(account)
                print(f"warning: {account} is called if the feed falls {float(fall):.1%}")
        feed = update.feed


async def report(stream, backing):
    penalties = Counter()
    async for update in stream:
        for event in update.events:
            match event:
                case MarginCall(account=account, debt=debt, ratio=ratio):
                    print(f"{account} is called: owes {debt:f} at a ratio of {ratio}")
                case MarginFill(account=account, debt_covered=debt, collateral_paid=paid):
                    penalties[account] += event.penalty
                    cost = f"a penalty of {event.penalty:f}"
                    print(f"{account} paid {paid:f} {backing} to cover {debt:f}, with {cost}")
                case MarginCleared(account=account) if account in penalties:
                    print(f"{account} is clear; the call cost {penalties.pop(account):f} {backing}")
                case MarginCleared(account=account):
                    print(f"{account} is no longer called")
                case PositionSeized(account=account, debt=debt, collateral_paid=paid):
                    print(f"{account} is seized: paid {paid:f} {backing} for a debt of {debt:f}")
                case GlobalSettlement(cause=cause, fund=fund):
                    print(f"{update.asset} is globally settled ({cause}) with a fund of {fund:f}")


async def main(url="ws://127.0.0.1:8765/ws", asset="USD"):
    async with Client(*url.split(",")) as client:
        positions, margin = await client.positions(asset), await client.margin(asset)
        backing = (await client.info()).asset(asset).backing
        print(f"watching {asset}; called now: {[each.account for each in margin.snapshot.called]}")
        await asyncio.gather(warn(positions), report(margin, backing))


sys.stdout.reconfigure(line_buffering=True)
try:
    asyncio.run(main(*sys.argv[1:]))
except ClientError as error:
    sys.exit(f"margin_watcher: {error}")
