"""A request's parameters. They are all text, whether they came in a URL, a form or JSON."""

import re
from collections import Counter
from collections.abc import Collection
from typing import Final
from urllib.parse import parse_qsl

import msgspec

from fairfill.binance import errors
from fairfill.binance.errors import BinanceError
from fairfill.engine.genesis import NAME, NAME_RULE
from fairfill.engine.numbers import shown

PARAMS_MAX: Final = 100
DIGITS_MAX: Final = 18
DECIMAL: Final = re.compile(r"[0-9]{1,40}(\.[0-9]{1,40})?")
CLIENT_ID: Final = re.compile(r"[a-zA-Z0-9_-]{1,36}")
UTC: Final = re.compile(r"[-+ ]?00?(:00)?")
# In milliseconds this is later than any block can be, and in microseconds it is in 2001.
MICROSECONDS_ABOVE: Final = 10**15


class Parameters:
    def __init__(self, pairs: list[tuple[str, str]]) -> None:
        self.values = dict(pairs)
        if len(self.values) < len(pairs):
            ((name, _),) = Counter(name for name, _ in pairs).most_common(1)
            raise BinanceError(errors.REPEATED_PARAM, f"Parameter {shown(name)} is repeated.")

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def allow_only(self, names: Collection[str]) -> None:
        for name in self.values:
            if name not in names:
                message = f"Parameter {shown(name)} is not served by this fairfill node here."
                raise BinanceError(errors.UNKNOWN_PARAM, message)

    def forbid(self, *names: str) -> None:
        for name in names:
            if name in self.values:
                message = f"Parameter '{name}' sent when not required."
                raise BinanceError(errors.NEEDLESS_PARAM, message)

    def at_most_one(self, *names: str) -> None:
        if len(given := [name for name in names if name in self.values]) > 1:
            message = f"Parameters '{given[0]}' and '{given[1]}' cannot be sent together."
            raise BinanceError(errors.BAD_COMBINATION, message)

    def text(self, name: str) -> str:
        if not (value := self.values.get(name)):
            message = f"Mandatory parameter '{name}' was not sent, was empty/null, or malformed."
            raise BinanceError(errors.MISSING_PARAM, message)
        return value

    def choice(
        self,
        name: str,
        served: Collection[str],
        default: str | None = None,
        code: int = errors.BAD_VALUE,
    ) -> str:
        """Letter case is ignored. With no `default` the parameter is mandatory."""
        if default is not None and name not in self.values:
            return default
        if (value := self.text(name).upper()) not in served:
            message = f"{name} {shown(value)} is not served; use one of {', '.join(served)}."
            raise BinanceError(code, message)
        return value

    def flag(self, name: str, default: bool) -> bool:
        return self.choice(name, ("TRUE", "FALSE"), str(default).upper()) == "TRUE"

    def whole(self, name: str) -> int | None:
        if (value := self.values.get(name)) is None:
            return None
        if not (value.isascii() and value.isdigit() and len(value) <= DIGITS_MAX):
            raise _illegal(name, f"a whole number of up to {DIGITS_MAX} digits")
        return int(value)

    def limit(self, default: int, most: int) -> int:
        if (value := self.whole("limit")) == 0:
            raise BinanceError(errors.BAD_VALUE, "Parameter 'limit' must be at least 1.")
        return min(value or default, most)

    def time(self, name: str, round_up: bool = False) -> int | None:
        """In milliseconds, though it may come in microseconds."""
        value = self.whole(name)
        if value is None or value <= MICROSECONDS_ABOVE:
            return value
        return (value + 999 * round_up) // 1000

    def decimal(self, name: str) -> str:
        if DECIMAL.fullmatch(text := self.text(name)) is None:
            raise _illegal(name, "a plain decimal")
        return text

    def names(self, name: str) -> list[str]:
        """A JSON list, or for `permissions` one bare name."""
        if (text := self.text(name)).isidentifier() and name == "permissions":
            return [text]
        try:
            return msgspec.json.decode(text, type=list[str])
        except msgspec.DecodeError:
            raise _illegal(name, 'a list such as ["ONE","TWO"]') from None

    def check_utc(self) -> None:
        if UTC.fullmatch(self.values.get("timeZone", "0")) is None:
            message = "Parameter 'timeZone' is not served by this fairfill node, except as 0."
            raise BinanceError(errors.UNKNOWN_PARAM, message)

    def client_id(self, name: str) -> str | None:
        """A new one."""
        value = self.values.get(name)
        if value is not None and CLIENT_ID.fullmatch(value) is None:
            raise _illegal(name, "1 to 36 letters, digits, '-' or '_'")
        return value

    def order_reference(self, by_id: str, by_client_id: str) -> tuple[int | None, str | None]:
        """The client id may be any that the native protocol can give."""
        order_id, client_id = self.whole(by_id), self.values.get(by_client_id)
        if client_id is not None and NAME.fullmatch(client_id) is None:
            raise _illegal(by_client_id, NAME_RULE)
        if order_id is None and client_id is None:
            message = f"Param '{by_client_id}' or '{by_id}' must be sent, but both were empty/null!"
            raise BinanceError(errors.MISSING_PARAM, message)
        return order_id, client_id


def read_query(text: bytes) -> Parameters:
    try:
        query = text.decode()
        if "%" not in query and "+" not in query and query.count("&") < PARAMS_MAX:
            # An order has nothing to unescape, and this gains it 6%.
            pairs = [pair.partition("=") for pair in query.split("&") if pair]
            return Parameters([(name, value) for name, _, value in pairs])
        return Parameters(parse_qsl(query, True, errors="strict", max_num_fields=PARAMS_MAX))
    except ValueError:
        message = f"Parameters must be URL-encoded UTF-8, and at most {PARAMS_MAX}."
        raise BinanceError(errors.ILLEGAL_VALUE, message) from None


def _illegal(name: str, rule: str) -> BinanceError:
    message = f"Illegal characters found in parameter '{name}'; it takes {rule}."
    return BinanceError(errors.ILLEGAL_VALUE, message)
