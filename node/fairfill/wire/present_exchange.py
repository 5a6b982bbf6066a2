"""Presents the exchange as a whole: what it lists, its accounts and their standings."""

from collections.abc import Mapping
from itertools import islice
from typing import Any, Final

import msgspec

from fairfill.engine.catalogue import Catalogue
from fairfill.engine.events import Event
from fairfill.engine.exchange import Result
from fairfill.engine.ledger import Account, Asset
from fairfill.engine.numbers import Ratio
from fairfill.engine.operations import Operation
from fairfill.engine.refusals import Refusal
from fairfill.engine.standings import Standings
from fairfill.engine.state import State
from fairfill.wire import messages, present, requests
from fairfill.wire.paging import places

# For so long, the later pages of a long list come from the ranking that its first page did.
RANKING_KEPT_MS: Final = 30_000


def listing(catalogue: Catalogue) -> messages.Listing:
    markets = msgspec.to_builtins(list(catalogue.market_specs.values()))
    return {
        "assets": msgspec.to_builtins(list(catalogue.asset_specs.values())),
        "markets": [market | {"status": market.get("status", "open")} for market in markets],
        "round_start": catalogue.round_start,
    }


def quote(
    state: State,
    op: Operation | Refusal,
    result: Result,
    events: list[Event],
    locks: dict[str, int],
) -> dict[str, Any]:
    account = "" if isinstance(op, Refusal) else op.account
    return {
        "result": present.result(state, result),
        "fills": present.fill_rows(state, events),
        "own_fills": [fill for event in events for fill in present.fills(state, event, account)],
        "locked": {symbol: present.change(state, symbol, units) for symbol, units in locks.items()},
    }


def accounts(state: State, params: requests.PageParams) -> dict[str, Any]:
    span, following = places(params, len(state.accounts))
    chosen = islice(state.accounts.values(), span.start, span.stop)
    items = [
        {"account": each.name, "simulated": each.simulated}
        | ({"suspended": True} if each.suspended else {})
        for each in chosen
    ]
    return {"items": items, "next": following}


def standings_unit(state: State, asked: str | None) -> Asset:
    if asked is not None:
        return state.asset(asked)
    first_quote = next((market.quote for market in state.listed.values()), None)
    return first_quote or next(iter(state.assets.values()))


class Rankings:
    """Ranking visits every account, so one ranking serves all of its pages."""

    def __init__(self) -> None:
        # By whether simulated accounts are in it: a ranking's unit, height and time, and itself.
        self._newest: dict[bool, tuple[Asset, int, int, Standings]] = {}

    def page(
        self,
        state: State,
        height: int,
        params: requests.StandingsParams,
        past_prices: Mapping[str, Ratio],
    ) -> dict[str, Any]:
        unit = standings_unit(state, params.unit)
        asked = None if params.account is None else state.account(params.account)
        simulated = params.simulated or (asked is not None and asked.simulated)
        if (kept := self._newest.get(simulated)) is not None and kept[0] is unit:
            _, ranked_at, time, ranked = kept
            goes_on = asked is None and bool(params.after or params.before)
            is_long = ranked.count() > requests.PAGE_ITEMS_MAX
            if ranked_at == height or (goes_on and is_long and state.now < time + RANKING_KEPT_MS):
                return {"height": ranked_at, **_standings(state, ranked, unit, asked, params)}
        ranked = Standings(state, unit, simulated, past_prices)
        self._newest[simulated] = unit, height, state.now, ranked
        return {"height": height, **_standings(state, ranked, unit, asked, params)}


def _standings(
    state: State,
    ranked: Standings,
    unit: Asset,
    asked: Account | None,
    params: requests.StandingsParams,
) -> dict[str, Any]:
    span, following = places(params, ranked.count())
    if asked is not None:
        index = ranked.index_of.get(asked.name)
        span, following = range(0) if index is None else range(index, index + 1), None
    items: list[messages.Standing] = [
        {
            "account": row.account,
            "rank": row.rank,
            "worth": present.change(state, unit.symbol, row.worth),
            "profit": present.change(state, unit.symbol, row.profit),
        }
        for row in map(ranked.at, span)
    ]
    page: dict[str, Any] = {"unit": unit.symbol, "items": items, "next": following}
    if params.prices:
        page["prices"] = {symbol: format(price, "f") for symbol, price in ranked.prices.items()}
    return page
