"""The engine's front door: begin a block, apply its operations, end it."""

from collections.abc import Sequence
from typing import Final

from fairfill.engine import (
    amending,
    invariants,
    listing,
    operating,
    orders,
    placing,
    refusals,
    rounds,
    swaps,
    transfers,
)
from fairfill.engine.events import BalanceChanged, CoinChanged, Event
from fairfill.engine.genesis import Genesis
from fairfill.engine.ledger import Asset
from fairfill.engine.operations import (
    AdjustPosition,
    Amend,
    BidCollateral,
    Cancel,
    CancelAll,
    GlobalSettle,
    Operation,
    Place,
    PlaceOco,
    PublishFeed,
    Register,
    Settle,
    Swap,
    Transfer,
)
from fairfill.engine.refusals import Malformed, Refusal, TooMuchWork
from fairfill.engine.rules import OPEN_ORDERS_MAX, RULES_2, RULES_3, RULES_VERSION, BlockParams
from fairfill.engine.smartcoins import (
    borrowing,
    feeds,
    global_settlement,
    revival,
    schedule,
    settlement,
)
from fairfill.engine.smartcoins.coin import Coin
from fairfill.engine.state import State
from fairfill.engine.stops import firing, oco
from fairfill.engine.stops.budget import FIRED_PER_BLOCK_MAX, FiringBudget

HINTS_PER_BLOCK: Final = 10

# Compiled code reads a Final name directly, but looks an imported one up on every use.
_PLACE: Final[type[Place]] = Place
_CANCEL: Final[type[Cancel]] = Cancel

# A refusal, the event that says what became of the operation (its own last), or plain success.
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

    def move_clock(self, time: int) -> list[Event]:
        """A block of timed work alone, so that nothing trades with what is due to end by then."""
        self.begin_block(BlockParams(time, runs_fired=False))
        return self.end_block()

    def begin_block(self, params: BlockParams) -> None:
        self.state.block_time = params.time
        self.state.rules = params.rules
        self.state.open_orders_max = params.open_orders_max
        self.state.hints_left = HINTS_PER_BLOCK
        self.state.firing = FiringBudget(FIRED_PER_BLOCK_MAX if params.runs_fired else 0)
        if self.state.baselines is None and params.rules >= RULES_2:
            rounds.start_round(self.state)
        if not self.state.trades_in_lots and params.rules >= RULES_3:
            self.state.start_trading_in_lots()
            for market in self.state.listed.values():
                if market.lot > 1:
                    amending.fit_to_lot(self.state, market)
        firing.run_fired(self.state, len(self.state.events))

    def apply(self, op: Operation | Refusal, fires: bool = True) -> Result:
        """Runs an operation, and then the orders that it `fires`.

        An operation that could not be read stands as its refusal, which is its result.
        """
        state = self.state
        start = len(state.events)
        result: Result
        try:
            if type(op) is _PLACE:
                result = placing.place(state, op)
            elif type(op) is _CANCEL:
                result = amending.cancel(state, op)
            else:
                result = _apply_other(state, op)
        except Malformed as error:
            result = Refusal(error.reason, error.message, False)
        if (state.watches or state.fired.items) and fires:
            firing.run_fired(state, start)
        return result

    def quote(self, op: Operation | Refusal) -> tuple[Result, list[Event]]:
        result, events, _ = self.quote_with_locks(op)
        return result, events

    def quote_with_locks(
        self, op: Operation | Refusal
    ) -> tuple[Result, list[Event], dict[str, int]]:
        """What an operation would do now, and by how much it would move its account's `locked`.

        Fires nothing, and changes nothing even if it raises.
        """
        state, journal = self.state, self.state.journal
        start, locked = len(state.events), _locked(state, op)
        depth, wasted, mark = journal.depth, journal.wasted, state.begin()
        try:
            result = self.apply(op, fires=False)
            moves = {
                symbol: units - locked.get(symbol, 0)
                for symbol, units in _locked(state, op).items()
            }
            return (
                result,
                state.events[start:],
                {symbol: units for symbol, units in moves.items() if units},
            )
        except TooMuchWork:
            return refusals.TOO_MUCH_WORK, [], {}
        finally:
            journal.roll_back(mark)
            # An exception leaves the savepoints inside this one open.
            journal.depth, journal.wasted = depth, wasted

    def end_block(self) -> list[Event]:
        """Moves the clock, runs the timed work, and returns all that the block did."""
        state = self.state
        maintenance_due = state.block_time >= state.next_maintenance()
        state.now = state.block_time
        start = len(state.events)
        if maintenance_due:
            for coin in state.coins.values():
                coin.settled_volume = 0
                coin.mark_dirty()
                if coin.settled and coin.feed is not None and not coin.prediction:
                    revival.revive_by_bids(state, coin)
        orders.expire(state)
        due = schedule.coins_due(state)
        for coin in due:
            settlement.run_settlements(state, coin)
        feeds.refresh_lapsed(state, due)
        if listing.open_due_markets(state) or state.watches:
            firing.run_fired(state, start)
        return self.seal()

    def seal(self) -> list[Event]:
        """Reports the balances and totals that changed, and checks that they add up."""
        state, changes = self.state, self.state.changes
        events, state.events = state.events, []
        state.journal.epoch += 1
        # Until the next block, a quote runs as that block's first operation would.
        state.hints_left, state.rules, state.journal.wasted = -1, RULES_VERSION, 0
        for index in sorted(changes.assets):
            _seal_balances(state, changes.assets[index], events)
        for index in sorted(changes.coins):
            _seal_coin(state, changes.coins[index], events)
        for side in changes.sealed_sides:
            side.moved = {}
        changes.sealed_sides, changes.sides = changes.sides, []
        for side in changes.sealed_sides:
            side.seal()
        invariants.check_totals(
            changes.assets.values(), changes.coins.values(), changes.sealed_sides
        )
        changes.assets.clear()
        changes.coins.clear()
        return events


def _locked(state: State, op: Operation | Refusal) -> dict[str, int]:
    owner = None if isinstance(op, Refusal) else state.accounts.get(op.account)
    return {} if owner is None else {symbol: held.locked for symbol, held in owner.balances.items()}


def _seal_balances(state: State, asset: Asset, events: list[Event]) -> None:
    for balance in asset.changed:
        balance.dirty = False
        free, locked = balance.free, balance.locked
        if free != balance.sealed_free or locked != balance.sealed_locked:
            if free < 0 or locked < 0:
                invariants.no_balance_is_negative(balance)
            asset.held += free + locked - balance.sealed_free - balance.sealed_locked
            balance.sealed_free, balance.sealed_locked = free, locked
            events.append(BalanceChanged(balance.account, asset.symbol, free, locked))
        if not free and not locked:
            del state.accounts[balance.account].balances[asset.symbol]
    asset.changed.clear()


def _seal_coin(state: State, coin: Coin, events: list[Event]) -> None:
    schedule.reschedule(state, coin)
    coin.backing.in_coins += coin.backing_held() - coin.sealed_backing
    coin.asset.in_coins += coin.requested - coin.sealed_requested
    coin.sealed_backing, coin.sealed_requested = coin.backing_held(), coin.requested
    if coin.dirty:
        coin.dirty = False
        supply, maintenance = coin.asset.supply, state.next_maintenance()
        events.append(CoinChanged(coin.symbol, supply, coin.fund, coin.settled, maintenance))


def _apply_other(state: State, op: Operation | Refusal) -> Result:
    if type(op) is Amend:
        return amending.amend(state, op)
    if type(op) is PlaceOco:
        return oco.place_oco(state, op)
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
    assert not isinstance(op, (Place, Cancel))
    return op if isinstance(op, Refusal) else operating.apply(state, op)
