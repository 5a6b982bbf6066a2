"""The genesis: assets, markets and accounts, and the checks that make it one an engine can run."""

import re
from collections import Counter
from collections.abc import Callable, Collection
from itertools import islice
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType
from msgspec.structs import replace

from fairfill.engine.hints import suggestion
from fairfill.engine.numbers import (
    LIMIT,
    PRECISION_MAX,
    Ratio,
    format_amount,
    parse_amount,
    parse_price,
    parse_ratio,
    shown,
)
from fairfill.engine.refusals import Malformed

NAME = re.compile(r"[A-Za-z0-9_.:-]{1,64}")
NAME_RULE = "1 to 64 letters, digits or _.:-"
# The end of the year 9999, which leaves room to add any interval.
TIME_MAX = 253_402_300_799_999
ASSETS_MAX = 1_000
DESCRIPTION_LENGTH_MAX = 1_000
PRICE_DECIMALS = 8
PRICE_DECIMALS_MAX = 30
HINTS_AMONG = 1_000
KEY_LENGTH_MIN = 16
KEY_LENGTH_MAX = 256

Seconds = Annotated[int, Meta(ge=0, le=2**40)]
SomeSeconds = Annotated[int, Meta(ge=1, le=2**40)]
# With a `tick_size`, the default is the tick's decimals instead.
PriceDecimals = Annotated[
    int, Meta(ge=0, le=PRICE_DECIMALS_MAX, extra_json_schema={"default": PRICE_DECIMALS})
]
MarketStatus = Literal["open", "post_only", "halted"]


class Spec(Struct, frozen=True, forbid_unknown_fields=True, omit_defaults=True):
    """In a checked genesis every field that applies is filled in; None is for those that do not."""


class AssetSpec(Spec, frozen=True):
    symbol: str
    precision: Annotated[int, Meta(ge=0, le=PRECISION_MAX)]
    issuer: str | None = None
    maker_fee: str | None = None
    taker_fee: str | None = None
    backing: str | None = None
    feeders: list[str] | None = None
    min_feeds: Annotated[int, Meta(ge=1)] | None = None
    feed_lifetime: SomeSeconds | None = None
    maintenance_ratio: str | None = None
    squeeze_ratio: str | None = None
    initial_ratio: str | None = None
    settle_delay: Seconds | None = None
    settle_offset: str | None = None
    settle_volume: str | None = None
    prediction: bool | None = None
    description: Annotated[str, Meta(max_length=DESCRIPTION_LENGTH_MAX)] | None = None


class MarketSpec(Spec, frozen=True, omit_defaults=False):
    """A limit that is `UNSET` is left out of the stored genesis and of `info`."""

    base: str
    quote: str
    rounding: Literal["bsip35", "cap4"] = "bsip35"
    price_decimals: PriceDecimals | UnsetType = UNSET
    tick_size: str | UnsetType | None = UNSET
    lot_size: str | UnsetType | None = UNSET
    min_total: str | UnsetType | None = UNSET
    price_band: str | UnsetType | None = UNSET
    opening_price: str | UnsetType | None = UNSET
    status: MarketStatus | UnsetType = UNSET
    # When a `post_only` market opens by itself.
    opens_at: Annotated[int, Meta(ge=0)] | UnsetType = UNSET


LIMIT_FIELDS = ("tick_size", "lot_size", "min_total", "price_band", "opening_price")


class AccountSpec(Spec, frozen=True):
    name: str
    balances: dict[str, str] = {}
    key: str | None = None
    simulated: bool = False


class Genesis(Spec, frozen=True, omit_defaults=False):
    assets: list[AssetSpec]
    markets: list[MarketSpec] = []
    accounts: list[AccountSpec] = []
    time: Annotated[int, Meta(ge=0, le=TIME_MAX)] | None = None
    maintenance_interval: SomeSeconds = 3600
    faucet: dict[str, str] | None = None
    operator: str | UnsetType | None = UNSET


SMARTCOIN_DEFAULTS = {
    "min_feeds": 1,
    "feed_lifetime": 86_400,
    "maintenance_ratio": "1.75",
    "squeeze_ratio": "1.1",
    "settle_delay": 86_400,
    "settle_offset": "0",
    "settle_volume": "1",
    "prediction": False,
}


def checked(genesis: Genesis) -> Genesis:
    """Fills in defaults and upper-cases symbols. Raises `Malformed`, naming a mistake's place."""
    _need(0 < len(genesis.assets) <= ASSETS_MAX, "assets", f"list 1 to {ASSETS_MAX} assets")
    names = _unique([account.name for account in genesis.accounts], "accounts", "name", str)
    symbols = _unique([asset.symbol for asset in genesis.assets], "assets", "symbol", str.upper)
    assets = {
        asset.symbol.upper(): _asset(asset, f"assets[{index}]", symbols, names)
        for index, asset in enumerate(genesis.assets)
    }
    for index, asset in enumerate(assets.values()):
        _check_backing(asset, f"assets[{index}].backing", assets)
    supplies = dict.fromkeys(assets, 0)
    accounts = [
        replace(
            account,
            balances=_balances(account.balances, f"accounts[{index}].balances", assets, supplies),
        )
        for index, account in enumerate(genesis.accounts)
    ]
    _check_keys(accounts)
    faucet, operator = genesis.faucet, genesis.operator
    return replace(
        genesis,
        assets=list(assets.values()),
        markets=_markets(genesis.markets, assets),
        accounts=accounts,
        faucet=None if faucet is None else _balances(faucet, "faucet", assets, supplies),
        operator=_known(operator, names, "operator", "account")
        if isinstance(operator, str)
        else UNSET,
    )


def checked_asset(
    asset: AssetSpec, assets: dict[str, AssetSpec], names: Collection[str]
) -> AssetSpec:
    """One that is to join `assets` on a running chain."""
    symbol = asset.symbol
    _need(NAME.fullmatch(symbol), "asset.symbol", f"{shown(symbol)} is not {NAME_RULE}")
    asset = _asset(asset, "asset", assets, names)
    _check_backing(asset, "asset.backing", assets)
    return asset


def checked_faucet(balances: dict[str, str], assets: dict[str, AssetSpec]) -> dict[str, str]:
    return _balances(balances, "balances", assets, Counter())


def _need(condition: object, place: str, complaint: str) -> None:
    if not condition:
        raise Malformed("invalid_genesis", f"{place}: {complaint}")


def _known(word: str, valid: Collection[str], place: str, what: str) -> str:
    if word not in valid:
        hint = suggestion(word, list(islice(valid, HINTS_AMONG)))
        _need(False, place, f"no {what} is called {shown(word)}{hint}")
    return word


def _unique(words: list[str], table: str, field: str, normalise: Callable[[str], str]) -> set[str]:
    seen: set[str] = set()
    for index, word in enumerate(words):
        place = f"{table}[{index}].{field}"
        _need(NAME.fullmatch(word), place, f"{shown(word)} is not {NAME_RULE}")
        _need(normalise(word) not in seen, place, f"{word} is listed twice")
        seen.add(normalise(word))
    return seen


def _ratio(asset: AssetSpec, field: str, place: str) -> Ratio:
    return parse_ratio(getattr(asset, field), f"{place}.{field}:", "invalid_genesis")


def _asset(
    asset: AssetSpec, place: str, symbols: Collection[str], names: Collection[str]
) -> AssetSpec:
    defaults: dict[str, object] = {"maker_fee": "0", "taker_fee": "0"}
    fractions = ["maker_fee", "taker_fee"]
    asset = replace(asset, symbol=asset.symbol.upper())
    if asset.backing is None:
        for field in [*SMARTCOIN_DEFAULTS, "feeders", "initial_ratio"]:
            given = getattr(asset, field) is not None
            _need(not given, f"{place}.{field}", "only an asset with `backing` has this")
    else:
        backing = _known(asset.backing.upper(), symbols, f"{place}.backing", "asset")
        asset = replace(asset, backing=backing)
        defaults |= SMARTCOIN_DEFAULTS
        defaults["initial_ratio"] = asset.maintenance_ratio or defaults["maintenance_ratio"]
        fractions += ["settle_offset", "settle_volume"]
    asset = replace(asset, **{k: v for k, v in defaults.items() if getattr(asset, k) is None})
    for field in fractions:
        within = not Ratio(1, 1).below(_ratio(asset, field, place))
        _need(within, f"{place}.{field}", "must be from 0 to 1")
    if asset.issuer is not None:
        _known(asset.issuer, names, f"{place}.issuer", "account")
    elif asset.backing or any(_ratio(asset, field, place).n for field in fractions):
        _need(False, place, "a smartcoin, or an asset with fees, needs an `issuer`")
    if asset.backing is not None:
        _check_smartcoin(asset, place, names)
    return asset


def _check_smartcoin(asset: AssetSpec, place: str, names: Collection[str]) -> None:
    feeders = asset.feeders or []
    _need(feeders, place, "a smartcoin needs `feeders`")
    for feeder in feeders:
        _known(feeder, names, f"{place}.feeders", "account")
    enough = (asset.min_feeds or 1) <= len(set(feeders))
    _need(enough, f"{place}.min_feeds", "is more than the number of feeders")
    for field in ("maintenance_ratio", "squeeze_ratio", "initial_ratio"):
        _need(Ratio(1, 1).below(_ratio(asset, field, place)), f"{place}.{field}", "must exceed 1")
    _need(
        not _ratio(asset, "maintenance_ratio", place).below(_ratio(asset, "squeeze_ratio", place)),
        f"{place}.squeeze_ratio",
        "may not exceed maintenance_ratio",
    )


def _check_backing(asset: AssetSpec, place: str, assets: dict[str, AssetSpec]) -> None:
    if asset.backing is None:
        return
    _need(
        not asset.prediction or asset.precision == assets[asset.backing].precision,
        place,
        "a prediction market needs the same precision as its backing asset",
    )
    seen = {asset.symbol}
    while asset.backing is not None:
        _need(asset.backing not in seen, place, f"{asset.backing} ends up backing itself")
        seen.add(asset.backing)
        asset = assets[asset.backing]


def _balances(
    balances: dict[str, str], place: str, assets: dict[str, AssetSpec], supplies: dict[str, int]
) -> dict[str, str]:
    by_symbol: dict[str, str] = {}
    for given, text in balances.items():
        symbol = _known(given.upper(), assets, place, "asset")
        here = f"{place}.{symbol}"
        _need(symbol not in by_symbol, here, "is listed twice")
        units = parse_amount(text, assets[symbol].precision, f"{here}:")
        _need(not units or not assets[symbol].backing, here, "a smartcoin exists only as debt")
        supplies[symbol] += units
        _need(supplies[symbol] < LIMIT, here, "the asset's supply would reach 2^63 units")
        by_symbol[symbol] = text
    return by_symbol


def _check_keys(accounts: list[AccountSpec]) -> None:
    seen: set[str] = set()
    for index, account in enumerate(accounts):
        if account.key is not None:
            place = f"accounts[{index}].key"
            fits = KEY_LENGTH_MIN <= len(account.key) <= KEY_LENGTH_MAX
            _need(fits, place, f"must have {KEY_LENGTH_MIN} to {KEY_LENGTH_MAX} characters")
            _need(account.key not in seen, place, "another account has the same key")
            seen.add(account.key)


def _markets(markets: list[MarketSpec], assets: dict[str, AssetSpec]) -> list[MarketSpec]:
    by_pair: dict[frozenset[str], MarketSpec] = {}
    for index, given in enumerate(markets):
        market = checked_market(given, place := f"markets[{index}]", assets)
        check_tick_is_shown(market, place)
        pair = frozenset((market.base, market.quote))
        _need(pair not in by_pair, place, f"{market.base} and {market.quote} already have a market")
        by_pair[pair] = market
    return list(by_pair.values())


def checked_market(market: MarketSpec, place: str, assets: dict[str, AssetSpec]) -> MarketSpec:
    base = _known(market.base.upper(), assets, f"{place}.base", "asset")
    quote = _known(market.quote.upper(), assets, f"{place}.quote", "asset")
    _need(base != quote, place, "base and quote must differ")
    backed = assets[base].backing == quote or assets[quote].backing == base
    _need(
        not backed or market.rounding == "bsip35",
        f"{place}.rounding",
        "a smartcoin's market with its backing asset is always bsip35",
    )
    return checked_limits(replace(market, base=base, quote=quote), place, assets)


def checked_limits(market: MarketSpec, place: str, assets: dict[str, AssetSpec]) -> MarketSpec:
    """A limit of null is none. Also fills in `price_decimals`."""
    decimals = PRICE_DECIMALS
    if market.status == "open":
        market = replace(market, status=UNSET)
    may_open = market.opens_at is UNSET or market.status == "post_only"
    _need(may_open, f"{place}.opens_at", "only a post_only market has this")
    precisions = {
        "lot_size": assets[market.base].precision,
        "min_total": assets[market.quote].precision,
    }
    for field in LIMIT_FIELDS:
        text, here = getattr(market, field), f"{place}.{field}"
        if not isinstance(text, str):
            market = replace(market, **{field: UNSET})
        elif field in precisions:
            units = parse_amount(text, precisions[field], f"{here}:")
            _need(units or field == "min_total", here, "must be above zero")
        elif field == "price_band":
            _need(Ratio(1, 1).below(parse_price(text, f"{here}:")), here, "must exceed 1")
        else:
            shortest = parse_price(text, f"{here}:").text()
            if field == "tick_size":
                decimals = len(shortest.partition(".")[2])
                is_decimal = "/" not in shortest and decimals <= PRICE_DECIMALS_MAX
                _need(is_decimal, here, "must be a decimal, such as 0.01")
    return replace(market, price_decimals=decimals) if market.price_decimals is UNSET else market


def check_tick_is_shown(market: MarketSpec, place: str) -> None:
    """Books, trades and candles are kept in `price_decimals`, which therefore never changes."""
    decimals, tick = market.price_decimals, market.tick_size
    assert isinstance(decimals, int)
    _need(
        not isinstance(tick, str) or 10**decimals % parse_price(tick).d == 0,
        f"{place}.tick_size",
        f"must be a multiple of {format_amount(1, decimals)}, since price_decimals is {decimals}",
    )
