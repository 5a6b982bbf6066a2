"""Which traders take part, how many and in which scenario, and the TOML file that says so."""

import importlib
import importlib.util
import math
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, cast

from fairfill_client._text_files import FileError, parse_toml, read_text
from fairfill_client.traders.following import Following
from fairfill_client.traders.maker import Maker
from fairfill_client.traders.margin import Borrower, CallBuyer, Daredevil, Reviver, Settler
from fairfill_client.traders.stops import StopTrader
from fairfill_client.traders.takers import Arbitrageur, Momentum, Noise, Sniper, Value
from fairfill_client.traders.trader import Trader
from fairfill_client.traders.truth import SCENARIOS
from fairfill_client.traders.venue import TradersError

KINDS: dict[str, type[Trader]] = {
    "maker": Maker,
    "noise": Noise,
    "value": Value,
    "momentum": Momentum,
    "sniper": Sniper,
    "arbitrageur": Arbitrageur,
    "borrower": Borrower,
    "daredevil": Daredevil,
    "call_buyer": CallBuyer,
    "settler": Settler,
    "reviver": Reviver,
    "stop_trader": StopTrader,
}
TOP_KEYS = ("scenario", "fall", "standard", "prices", "traders")
# How far a price may be from what the others imply, as a ratio.
PRICE_SLACK = 1.05
# Beyond these, the arithmetic of the standard kinds overflows or never ends.
SETTINGS_MAX = {"error": 10, "cushion": 100, "rungs": 1_000}
SETTING_MAX = 10**12
FALL_MAX = 0.95
LATENCY_MAX = 3_600_000
MIX_LENGTH_MAX = 2**17
TRADERS_MAX = 100_000


@dataclass(frozen=True)
class Group:
    """`count` traders of one kind in `market`, or in each market that suits the kind."""

    kind: type[Trader]
    count: int = 1
    market: str | None = None
    settings: Mapping[str, float] = field(default_factory=dict)

    @property
    def label(self) -> str:
        """What its accounts' names start with: CallBuyer gives call-buyer."""
        return kind_name(self.kind).replace("_", "-")


def kind_name(kind: type[Trader]) -> str:
    """As a mix names the standard kinds: CallBuyer gives call_buyer."""
    words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", kind.__name__).lower()
    return re.sub(r"[^a-z0-9_]", "", words)[:24] or "trader"


STANDARD_GROUPS = (
    Group(Maker, 2),
    Group(Noise, 4),
    Group(Value),
    Group(Momentum),
    Group(Arbitrageur),
    Group(Borrower, 9),
    Group(Daredevil, 3),
    Group(CallBuyer, 2),
    Group(Settler),
    Group(Reviver, 2),
    Group(StopTrader, 6),
)


@dataclass(frozen=True)
class Mix:
    groups: tuple[Group, ...] = STANDARD_GROUPS
    scenario: str = "calm"
    # The price that each market's true price reverts to.
    prices: Mapping[str, float] = field(default_factory=dict)
    following: Following | None = None
    # The share of the price that a `crash` takes off.
    fall: float = 1 / 3


def read_mix(path: str | Path) -> Mix:
    """Reads a mix file. A trader of your own is named `file.py:Class` or `module:Class`."""
    path = Path(path)
    try:
        return _parse_mix(parse_toml(read_text(path, MIX_LENGTH_MAX)), path.parent)
    except FileError as error:
        raise TradersError(f"cannot read {path}: {error}") from error
    except TradersError as error:
        raise TradersError(f"{path}: {error}") from error


def _parse_mix(table: dict[str, Any], folder: Path) -> Mix:
    table = _lower_keys(table)
    for key in table:
        if key not in TOP_KEYS:
            raise TradersError(f"unknown key {key!r}; use {', '.join(TOP_KEYS)}")
    scenario = str(table.get("scenario", "calm")).strip().lower()
    if scenario not in SCENARIOS:
        raise TradersError(f"unknown scenario {scenario!r}; use one of {', '.join(SCENARIOS)}")
    entries, prices = table.get("traders", []), table.get("prices", {})
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise TradersError("write each group of traders under [[traders]]")
    standard = _unquoted(table.get("standard", not entries))
    if not isinstance(standard, bool):
        raise TradersError("standard must be true or false")
    groups = tuple(_parse_group(entry, folder) for entry in entries)
    if sum(group.count for group in groups) > TRADERS_MAX:
        raise TradersError(f"the counts may add up to at most {TRADERS_MAX}")
    if not _is_number(fall := _unquoted(table.get("fall", Mix.fall))) or not 0 < fall <= FALL_MAX:
        raise TradersError(f"fall is a share above 0 and up to {FALL_MAX}, such as 0.2 for 20%")
    groups = (STANDARD_GROUPS if standard else ()) + groups
    return Mix(groups, scenario, _parse_prices(prices), fall=fall)


def _parse_prices(table: Any) -> dict[str, float]:
    prices = {}
    for name, given in _lower_keys(table).items() if isinstance(table, dict) else [("", None)]:
        _refuse_top_key(name, "[prices]")
        if not _is_price(price := _unquoted(given)):
            raise TradersError(
                '[prices] takes positive numbers up to 1e12, such as "GOLD/CORE" = 2000'
            )
        prices[name.upper()] = float(price)
    _check_agreement(prices)
    return prices


def _check_agreement(prices: Mapping[str, float]) -> None:
    """Each asset has one value, so a price that closes a circle of markets is not free."""
    # By asset: the log values of all that the prices so far tie it to, in one unit.
    tied: dict[str, dict[str, float]] = {}
    for name, price in prices.items():
        base, _, quote = name.partition("/")
        bases, quotes = (tied.setdefault(asset, {asset: 0.0}) for asset in (base, quote))
        gap = math.log(price) - (bases[base] - quotes[quote])
        if bases is not quotes:
            quotes.update({asset: value + gap for asset, value in bases.items()})
            tied.update(dict.fromkeys(bases, quotes))
        elif abs(gap) > math.log(PRICE_SLACK):
            implied = math.exp(min(700, bases[base] - quotes[quote]))
            raise TradersError(
                f"{name} is {price:g}, but the prices above it imply {implied:g}; "
                "correct one, or leave it out"
            )


def _refuse_top_key(key: str, heading: str) -> None:
    if key in TOP_KEYS:
        raise TradersError(f"{key} stands under {heading}; move it above the first [heading]")


def _parse_group(entry: dict[str, Any], folder: Path) -> Group:
    given = _lower_keys(entry)
    name, count, market = given.pop("kind", None), given.pop("count", 1), given.pop("market", None)
    if not isinstance(name, str):
        raise TradersError('each [[traders]] needs a kind, such as kind = "maker"')
    kind = _find_kind(name.strip(), folder)
    if type(count := _unquoted(count)) is not int or not 0 <= count <= 100_000:
        raise TradersError(f"the count of {name} must be a whole number from 0 to 100000")
    known = [key for key in dir(kind) if key[0] != "_" and _is_number(getattr(kind, key))]
    by_lower_case = {key.lower(): key for key in known}
    settings = {by_lower_case.get(key, key): _unquoted(value) for key, value in given.items()}
    for key, value in settings.items():
        if key not in known:
            _refuse_top_key(key, "[[traders]]")
            raise TradersError(f"{name} has no setting {key!r}; it has {', '.join(known)}")
        whole = isinstance(getattr(kind, key), int)
        if not _is_number(value) or (whole and not isinstance(value, int)):
            raise TradersError(f"{key} of {name} must be a {'whole ' * whole}number")
        if value <= 0 and (key in ("pace", "capital", "rungs") or value < 0 < getattr(kind, key)):
            raise TradersError(f"{key} of {name} must be above 0")
        if key == "latency" and not 0 <= value <= LATENCY_MAX:
            raise TradersError(f"latency of {name} must be from 0 to {LATENCY_MAX} ms")
        if kind in KINDS.values() and abs(value) > (most := SETTINGS_MAX.get(key, SETTING_MAX)):
            raise TradersError(f"{key} of {name} must be at most {most:g}")
    return Group(kind, count, None if market is None else str(market).upper(), settings)


def _lower_keys(table: dict[str, Any]) -> dict[str, Any]:
    lowered: dict[str, Any] = {}
    for key, value in table.items():
        if key.lower() in lowered:
            raise TradersError(f"{key!r} is given twice")
        lowered[key.lower()] = value
    return lowered


def _unquoted(value: Any) -> Any:
    """A number or a truth value that was typed in quotes. Any other value stays as it is."""
    if not isinstance(value, str):
        return value
    text = value.strip().lower()
    if re.fullmatch(r"[-+]?[0-9]{1,30}", text):
        return int(text)
    if re.fullmatch(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)(e[-+]?[0-9]+)?", text):
        return float(text)
    return {"true": True, "false": False}.get(text, value)


def _is_price(value: Any) -> bool:
    return _is_number(value) and bool(1e-12 <= value <= 1e12)


def _is_number(value: object) -> bool:
    is_numeric = isinstance(value, int | float) and not isinstance(value, bool)
    return is_numeric and abs(cast(float, value)) <= sys.float_info.max


def _find_kind(name: str, folder: Path) -> type[Trader]:
    source, _, class_name = name.rpartition(":")
    if not source:
        kind = KINDS.get(name.lower().replace("-", "_"))
        if kind is None:
            raise TradersError(f"unknown kind {name!r}; use {', '.join(KINDS)} or file.py:Class")
        return kind
    try:
        found = getattr(_import(source, folder), class_name, None)
    except Exception as error:  # The user's file may raise anything.
        raise TradersError(f"cannot load {source}: {type(error).__name__}: {error}") from error
    if not (isinstance(found, type) and issubclass(found, Trader)):
        raise TradersError(f"{source} has no subclass of Trader named {class_name}")
    return found


def _import(source: str, folder: Path) -> object:
    if not source.endswith(".py"):
        return importlib.import_module(source)
    path = folder / source
    spec = importlib.util.spec_from_file_location(f"fairfill_mix_{path.stem}", path)
    if spec is None or spec.loader is None:
        raise ImportError("not a Python file")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
