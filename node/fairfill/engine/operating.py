"""The operator's operations.

Only a quote runs one under a savepoint. So there each makes its checks and leaves the rest out.
"""

from typing import assert_never

from fairfill.engine import genesis, listing, orders, refusals, resetting, rounds, transfers
from fairfill.engine.events import KeyChanged, Registered, RegistrationChanged, SuspensionChanged
from fairfill.engine.operations import (
    CreateAsset,
    CreateMarket,
    Grant,
    SetAccount,
    SetFaucet,
    SetKey,
    SetMarket,
    SetOperator,
    SetRegistration,
    StartRound,
)
from fairfill.engine.refusals import Malformed, Refusal
from fairfill.engine.rules import RULES_3
from fairfill.engine.state import State, check_name

Change = (
    Grant
    | CreateAsset
    | CreateMarket
    | SetMarket
    | SetKey
    | SetRegistration
    | SetFaucet
    | StartRound
    | SetAccount
)


def apply(state: State, op: Change | SetOperator) -> Refusal | None:
    state.need_rules_2("an operator")
    if isinstance(op, SetOperator):
        _appoint(state, op.account)
        return None
    if op.account != state.operator and not (isinstance(op, SetKey) and op.holder == op.account):
        return refusals.NOT_OPERATOR
    try:
        return _apply(state, op)
    except Malformed as error:
        if error.reason == "invalid_genesis":
            raise Malformed("invalid_field", error.message) from None
        raise


def _apply(state: State, op: Change) -> Refusal | None:
    if isinstance(op, Grant):
        return transfers.grant(state, op)
    if isinstance(op, CreateAsset):
        return listing.create_asset(state, op)
    if isinstance(op, CreateMarket):
        return listing.create_market(state, op)
    if isinstance(op, StartRound):
        return _start_round(state, op)
    is_real = not state.journal.depth
    if isinstance(op, SetMarket):
        listing.set_market(state, op)
    elif isinstance(op, SetKey):
        state.events.append(KeyChanged(state.account(op.holder).name))
    elif isinstance(op, SetRegistration):
        state.chosen_registration = op.mode if is_real else state.chosen_registration
        state.events.append(RegistrationChanged(op.mode))
    elif isinstance(op, SetFaucet):
        for symbol in op.balances:
            state.asset(symbol)
        faucet = genesis.checked_faucet(op.balances, state.asset_specs)
        if is_real:
            state.faucet, state.changes.is_faucet_new = faucet, True
    elif isinstance(op, SetAccount):
        _set_account(state, op)
    else:  # pragma: no cover
        assert_never(op)
    return None


def _appoint(state: State, name: str) -> None:
    check_name(name, "account")
    if name not in state.accounts:
        state.events.append(Registered(name))
    if not state.journal.depth:
        state.operator = (state.accounts.get(name) or state.open_account(name, {})).name


def _start_round(state: State, op: StartRound) -> Refusal | None:
    refusal = resetting.reset_accounts(state, state.account(op.account)) if op.reset else None
    if refusal is None and not state.journal.depth:
        rounds.start_round(state)
        if state.rules >= RULES_3:
            state.round_start = state.block_time
            state.revision += 1
    return refusal


def _set_account(state: State, op: SetAccount) -> None:
    state.need_rules_3("set_account")
    holder = state.account(op.holder)
    state.events.append(SuspensionChanged(holder.name, op.suspended))
    if not state.journal.depth:
        holder.suspended = op.suspended
        if op.suspended:
            orders.cancel_many(state, holder.orders.values(), "suspended")
