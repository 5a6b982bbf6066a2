"""The operator's operations.

Only a quote runs one under a savepoint. So there each makes its checks and leaves the rest out.
"""

from typing import Any, assert_never

from msgspec import UNSET
from msgspec.structs import asdict, replace

from fairfill.engine import amending, genesis, refusals, rounds, transfers
from fairfill.engine.events import KeyChanged, Registered, RegistrationChanged
from fairfill.engine.genesis import AssetSpec, MarketSpec
from fairfill.engine.numbers import format_amount
from fairfill.engine.operations import (
    BaseOperation,
    CreateAsset,
    CreateMarket,
    Grant,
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
        return _create_asset(state, op)
    if isinstance(op, CreateMarket):
        return _create_market(state, op)
    is_real = not state.journal.depth
    if isinstance(op, SetMarket):
        _set_market(state, op)
    elif isinstance(op, SetKey):
        state.events.append(KeyChanged(state.account(op.holder).name))
    elif isinstance(op, SetRegistration):
        state.chosen_registration = op.mode if is_real else state.chosen_registration
        state.events.append(RegistrationChanged(op.mode))
    elif isinstance(op, SetFaucet):
        for symbol in op.balances:
            state.asset(symbol)
        faucet = genesis.checked_faucet(op.balances, state.asset_specs)
        state.faucet = faucet if is_real else state.faucet
    elif isinstance(op, StartRound):
        if is_real:
            rounds.start_round(state)
    else:  # pragma: no cover
        assert_never(op)
    return None


def _appoint(state: State, name: str) -> None:
    check_name(name, "account")
    if name not in state.accounts:
        state.events.append(Registered(name))
    if not state.journal.depth:
        state.operator = (state.accounts.get(name) or state.open_account(name, {})).name


def _fields(op: BaseOperation) -> dict[str, Any]:
    return {
        name: value
        for name, value in asdict(op).items()
        if value is not UNSET and name not in ("account", "market")
    }


def _create_asset(state: State, op: CreateAsset) -> Refusal | None:
    if op.backing is not None:
        state.asset(op.backing)
    spec = AssetSpec(**_fields(op))
    if spec.symbol.upper() == (spec.backing or "").upper():
        raise Malformed("invalid_field", "an asset cannot back itself")
    spec = genesis.checked_asset(spec, state.asset_specs, state.accounts)
    if spec.symbol in state.assets:
        return refusals.ASSET_EXISTS
    if len(state.assets) >= genesis.ASSETS_MAX:
        return refusals.TOO_MANY_ASSETS
    if not state.journal.depth:
        state.add_asset(spec)
        state.complete_asset(spec)
    return None


def _create_market(state: State, op: CreateMarket) -> Refusal | None:
    base, quote = state.asset(op.base), state.asset(op.quote)
    spec = genesis.checked_market(MarketSpec(**_fields(op)), "market", state.asset_specs)
    if state.rules >= RULES_3:
        genesis.check_tick_is_shown(spec, "market")
    side = state.sides.get((base.symbol, quote.symbol))
    if side is not None and side.market.listed:
        return refusals.MARKET_EXISTS
    # Past force settlements are spelled by that market's name, as trades of no listed market.
    if side is not None and side.market.base is base and side.market.last_trade_id:
        return refusals.MARKET_EXISTS.saying(
            f"past force settlements have taken the name {side.market.name}; "
            f"list it as {quote.symbol}/{base.symbol}"
        )
    if not state.journal.depth:
        state.add_market(spec)
    return None


def _set_market(state: State, op: SetMarket) -> None:
    market, changes = state.market(op.market), _fields(op)
    if not changes:
        raise Malformed("no_change", "give a `status` or a limit")
    old = state.market_specs[market.name]
    spec = genesis.checked_limits(replace(old, **changes), "market", state.asset_specs)
    if state.rules >= RULES_3 and "tick_size" in changes:
        genesis.check_tick_is_shown(spec, "market")
        if old.tick_size and not spec.tick_size and market.price_decimals < genesis.PRICE_DECIMALS:
            # With no tick at all, it would take prices that it cannot show.
            spec = replace(spec, tick_size=format_amount(1, market.price_decimals))
    if not state.journal.depth:
        lot = market.lot
        state.set_market(market, spec)
        if market.lot != lot:
            amending.fit_to_lot(state, market)
