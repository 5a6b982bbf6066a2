"""Which traders take part, how many and in which scenario, and the TOML file that says so."""

import importlib
import importlib.util
import math
import re
import sys
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fairfill_client.traders.maker import Maker
from fairfill_client.traders.margin import Borrower, CallBuyer, Daredevil, Reviver, Settler
from fairfill_client.traders.takers import Arbitrageur, Momentum, Noise, Value
from fairfill_client.traders.trader import Trader
from fairfill_client.traders.truth import SCENARIOS
from fairfill_client.traders.venue import TradersError

KINDS: dict[str, type[Trader]] = {
    "maker": Maker,
    "noise": Noise,
    "value": Value,
    "momentum": Momentum,
    "arbitrageur": Arbitrageur,
    "borrower": Borrower,
    "daredevil": Daredevil,
    "call_buyer": CallBuyer,
    "settler": Settler,
    "reviver": Reviver,
}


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
        words = re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "-", self.kind.__name__).lower()
        return re.sub(r"[^a-z0-9_-]", "", words)[:24] or "trader"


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
)


@dataclass(frozen=True)
class Mix:
    groups: tuple[Group, ...] = STANDARD_GROUPS
    scenario: str = "calm"
    # The price that each market's true price reverts to.
    prices: Mapping[str, float] = field(default_factory=dict)


def read_mix(path: str | Path) -> Mix:
    """Reads a mix file. A trader of your own is named `file.py:Class` or `module:Class`."""
    path = Path(path)
    try:
        return _parse_mix(tomllib.loads(path.read_text(encoding="utf-8-sig")), path.parent)
    except OSError as error:
        raise TradersError(f"cannot read {path}: {error.strerror}") from error
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, TradersError) as error:
        raise TradersError(f"{path}: {error}") from error


def _parse_mix(table: dict[str, Any], folder: Path) -> Mix:
    table = _lower_keys(table)
    for key in table:
        if key not in ("scenario", "standard", "prices", "traders"):
            raise TradersError(f"unknown key {key!r}; use scenario, standard, prices or traders")
    scenario = str(table.get("scenario", "calm")).strip().lower()
    if scenario not in SCENARIOS:
        raise TradersError(f"unknown scenario {scenario!r}; use one of {', '.join(SCENARIOS)}")
    entries, prices = table.get("traders", []), table.get("prices", {})
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise TradersError("write each group of traders under [[traders]]")
    if not isinstance(prices, dict) or not all(map(_is_price, prices.values())):
        raise TradersError('[prices] takes positive numbers up to 1e12, such as "GOLD/CORE" = 2000')
    standard = table.get("standard", not entries)
    if not isinstance(standard, bool):
        raise TradersError("standard must be true or false")
    groups = tuple(_parse_group(entry, folder) for entry in entries)
    return Mix(
        (STANDARD_GROUPS if standard else ()) + groups,
        scenario,
        {name.upper(): float(price) for name, price in prices.items()},
    )


def _parse_group(entry: dict[str, Any], folder: Path) -> Group:
    given = _lower_keys(entry)
    name, count, market = given.pop("kind", None), given.pop("count", 1), given.pop("market", None)
    if not isinstance(name, str):
        raise TradersError('each [[traders]] needs a kind, such as kind = "maker"')
    kind = _find_kind(name.strip(), folder)
    if type(count) is not int or not 0 <= count <= 100_000:
        raise TradersError(f"the count of {name} must be a whole number from 0 to 100000")
    known = [key for key in dir(kind) if key[0] != "_" and _is_number(getattr(kind, key))]
    spelled = {key.lower(): key for key in known}
    settings = {spelled.get(key, key): value for key, value in given.items()}
    for key, value in settings.items():
        if key not in known:
            raise TradersError(f"{name} has no setting {key!r}; it has {', '.join(known)}")
        whole = isinstance(getattr(kind, key), int)
        if not _is_number(value) or (whole and not isinstance(value, int)):
            raise TradersError(f"{key} of {name} must be a {'whole ' * whole}number")
        if value <= 0 and (key in ("pace", "capital", "rungs") or value < 0 < getattr(kind, key)):
            raise TradersError(f"{key} of {name} must be above 0")
    return Group(kind, count, None if market is None else str(market).upper(), settings)


def _lower_keys(table: dict[str, Any]) -> dict[str, Any]:
    return {key.lower(): value for key, value in table.items()}


def _is_price(value: Any) -> bool:
    return _is_number(value) and bool(1e-12 <= value <= 1e12)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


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
