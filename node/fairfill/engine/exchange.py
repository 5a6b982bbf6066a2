"""The engine's front door: begin a block, apply its operations, end it."""

from collections.abc import Sequence
from typing import Final

from fairfill.engine import amending, invariants, orders, placing, refusals, swaps, transfers
from fairfill.engine.events import BalanceChanged, CoinChanged, Event
from fairfill.engine.genesis import Genesis
from fairfill.engine.operations import (
    AdjustPosition,
    Amend,
    BidCollateral,
    Cancel,
    CancelAll,
    GlobalSettle,
    Operation,
    Place,
    PublishFeed,
    Register,
    Settle,
    Swap,
    Transfer,
)
from fairfill.engine.refusals import Malformed, Refusal, TooMuchWork
from fairfill.engine.rules import OPEN_ORDERS_MAX, RULES_VERSION, BlockParams
from fairfill.engine.smartcoins import borrowing, feeds, global_settlement, revival, settlement
from fairfill.engine.state import State

HINTS_PER_BLOCK: Final = 10

# Compiled code reads a Final name directly, but looks an imported one up on every use.
_PLACE: Final[type[Place]] = Place
_CANCEL: Final[type[Cancel]] = Cancel
_balance_changed: Final = BalanceChanged

# A refusal, the event that says what became of the operation (always its last), or plain success.
Result = Refusal | Event | None


class Engine:
    def __init__(self, genesis: Genesis) -> None:
        """`genesis` must have been through `genesis.checked`."""
        self.state: Final = State(genesis)
        self.seal()

    def run_block(
        self, time: int, ops: Sequence[Operation | Refusal], open_orders_max: int = OPEN_ORDERS_MAX
    ) -> tuple[list[Result], list[Event]]:
        self.begin_block(BlockParams(time, RULES_VERSION, open_orders_max))
        results = [self.apply(op) for op in ops]
        return results, self.end_block()

    def begin_block(self, params: BlockParams) -> None:
        self.state.block_time = params.time
        self.state.rules = params.rules
        self.state.open_orders_max = params.open_orders_max
        self.state.hints_left = HINTS_PER_BLOCK

    def apply(self, op: Operation | Refusal) -> Result:
        """An operation that could not be read stands as its refusal, which is its result."""
        try:
            if type(op) is _PLACE:
                return placing.place(self.state, op)
            if type(op) is _CANCEL:
                return amending.cancel(self.state, op)
            return _apply_other(self.state, op)
        except Malformed as error:
            return Refusal(error.reason, error.message, False)

    def quote(self, op: Operation | Refusal) -> tuple[Result, list[Event]]:
        """What an operation would do now. Changes nothing, even if it raises."""
        state = self.state
        start = len(state.events)
        depth, mark = state.journal.depth, state.begin()
        try:
            result = self.apply(op)
            return result, state.events[start:]
        except TooMuchWork:
            return refusals.TOO_MUCH_WORK, []
        finally:
            state.journal.roll_back(mark)
            # An exception leaves the savepoints inside this one open.
            state.journal.depth = depth

    def end_block(self) -> list[Event]:
        """Moves the clock, runs the timed work, and returns all that the block did."""
        state = self.state
        maintenance_due = state.block_time >= state.next_maintenance()
        state.now = state.block_time
        if maintenance_due:
            for coin in state.coins.values():
                coin.settled_volume = 0
                coin.dirty = True
                if coin.settled and coin.feed is not None and not coin.prediction:
                    revival.revive_by_bids(state, coin)
        orders.expire(state)
        for coin in state.coins.values():
            settlement.run_settlements(state, coin)
        feeds.refresh_lapsed(state)
        return self.seal()

    def seal(self) -> list[Event]:
        """Reports the balances and totals that changed, and checks that they add up."""
        state = self.state
        events, state.events = state.events, []
        state.journal.epoch += 1
        state.hints_left = -1
        for asset in state.assets.values():
            for balance in asset.changed:
                balance.dirty = False
                free, locked = balance.free, balance.locked
                if free != balance.sealed_free or locked != balance.sealed_locked:
                    if free < 0 or locked < 0:
                        invariants.no_balance_is_negative(balance)
                    asset.held += free + locked - balance.sealed_free - balance.sealed_locked
                    balance.sealed_free, balance.sealed_locked = free, locked
                    events.append(_balance_changed(balance.account, asset.symbol, free, locked))
            asset.changed.clear()
        for coin in state.coins.values():
            if coin.dirty:
                coin.dirty = False
                supply, maintenance = coin.asset.supply, state.next_maintenance()
                events.append(
                    CoinChanged(coin.symbol, supply, coin.fund, coin.settled, maintenance)
                )
        for side in state.sides.values():
            side.seal()
        invariants.check_totals(state)
        return events


def _apply_other(state: State, op: Operation | Refusal) -> Result:
    if type(op) is Amend:
        return amending.amend(state, op)
    if type(op) is AdjustPosition:
        return borrowing.adjust_position(state, op)
    if type(op) is PublishFeed:
        return feeds.publish_feed(state, op)
    if type(op) is Settle:
        return settlement.settle(state, op)
    if type(op) is Swap:
        return swaps.swap(state, op)
    if type(op) is CancelAll:
        return amending.cancel_all(state, op)
    if type(op) is Transfer:
        return transfers.transfer(state, op)
    if type(op) is GlobalSettle:
        return global_settlement.global_settle(state, op)
    if type(op) is BidCollateral:
        return revival.bid_collateral(state, op)
    if type(op) is Register:
        return transfers.register(state, op)
    assert type(op) is Refusal
    return op
