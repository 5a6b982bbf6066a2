"""`create_asset`, `create_market` and `set_market`, and markets that open by themselves."""

from typing import Any

from msgspec import UNSET
from msgspec.structs import asdict, replace

from fairfill.engine import amending, genesis, refusals
from fairfill.engine.genesis import AssetSpec, MarketSpec
from fairfill.engine.numbers import format_amount
from fairfill.engine.operations import (
    BaseOperation,
    CreateAsset,
    CreateMarket,
    MarketSettings,
    SetMarket,
)
from fairfill.engine.ranked import ID_BITS
from fairfill.engine.refusals import Malformed, Refusal
from fairfill.engine.rules import RULES_3
from fairfill.engine.standings import valuation_price
from fairfill.engine.state import State


def _fields(op: BaseOperation) -> dict[str, Any]:
    return {
        name: value
        for name, value in asdict(op).items()
        if value is not UNSET and name not in ("account", "market", "new_asset", "opens_in")
    }


def _market_fields(state: State, op: MarketSettings) -> dict[str, Any]:
    """A new `status` calls off an opening that was due."""
    fields, opens_in = _fields(op), op.opens_in
    if op.status == "post_only" or opens_in is not UNSET:
        state.need_rules_3("a post_only market")
    if op.status is not UNSET:
        fields["opens_at"] = UNSET
    if isinstance(opens_in, int):
        if op.status == "halted":
            raise Malformed("invalid_field", "a halted market takes no `opens_in`")
        fields["status"] = "post_only" if opens_in else "open"
        fields["opens_at"] = state.block_time + opens_in * 1000 if opens_in else UNSET
    return fields


def _checked_asset(state: State, spec: AssetSpec) -> AssetSpec:
    if spec.backing is not None:
        state.asset(spec.backing)
    if spec.symbol.upper() == (spec.backing or "").upper():
        raise Malformed("invalid_field", "an asset cannot back itself")
    return genesis.checked_asset(spec, state.asset_specs, state.accounts)


def _add_asset(state: State, spec: AssetSpec) -> Refusal | None:
    if spec.symbol in state.assets:
        return refusals.ASSET_EXISTS
    if len(state.assets) >= genesis.ASSETS_MAX:
        return refusals.TOO_MANY_ASSETS
    if not state.journal.depth:
        state.add_asset(spec)
        state.complete_asset(spec)
    return None


def create_asset(state: State, op: CreateAsset) -> Refusal | None:
    return _add_asset(state, _checked_asset(state, AssetSpec(**_fields(op))))


def create_market(state: State, op: CreateMarket) -> Refusal | None:
    assets, new_asset = state.asset_specs, None
    if op.new_asset is not None:
        state.need_rules_3("`new_asset`")
        new_asset = _checked_asset(state, op.new_asset)
        assets = assets | {new_asset.symbol: new_asset}
        if new_asset.symbol not in (op.base.upper(), op.quote.upper()):
            raise Malformed("invalid_field", "`new_asset` must be the base or the quote")
    for symbol in (op.base, op.quote):
        if not symbol.isascii() or symbol.upper() not in assets:
            state.asset(symbol)
    spec = genesis.checked_market(MarketSpec(**_market_fields(state, op)), "market", assets)
    if state.rules >= RULES_3:
        genesis.check_tick_is_shown(spec, "market")
    refusal = _check_pair(state, spec) if new_asset is None else _add_asset(state, new_asset)
    if refusal is None and not state.journal.depth:
        state.add_market(spec)
    return refusal


def _check_pair(state: State, spec: MarketSpec) -> Refusal | None:
    side = state.sides.get((spec.base, spec.quote))
    if side is not None and side.market.listed:
        return refusals.MARKET_EXISTS
    # Past force settlements go by that market's name, as trades of no listed market.
    if side is not None and side.market.base.symbol == spec.base and side.market.last_trade_id:
        return refusals.MARKET_EXISTS.saying(
            f"past force settlements have taken the name {side.market.name}; "
            f"list it as {spec.quote}/{spec.base}"
        )
    return None


def set_market(state: State, op: SetMarket) -> None:
    market, changes = state.market(op.market), _market_fields(state, op)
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
        if state.rules >= RULES_3:
            market.closing_price = valuation_price(market)
        lot = market.lot
        state.set_market(market, spec)
        if market.lot != lot:
            amending.fit_to_lot(state, market)


def next_opening(state: State) -> int | None:
    return state.openings.keys[0] >> ID_BITS if state.openings.items else None


def open_due_markets(state: State) -> bool:
    """Returns whether there were any."""
    due = state.openings.below((state.now + 1) << ID_BITS)
    for market in due:
        spec = replace(state.market_specs[market.name], status=UNSET, opens_at=UNSET)
        state.set_market(market, spec)
    return bool(due)
