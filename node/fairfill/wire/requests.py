"""The parameters of every method. The decoder and `/asyncapi.json` both read these."""

from typing import Annotated, Any, Final, Literal

from msgspec import Meta, Struct

from fairfill.engine.operations import RegistrationMode

PAGE_ITEMS_MAX: Final = 1_000

Interval = Literal["1s", "1m", "3m", "5m", "15m", "30m", "1h", "2h", "4h", "6h", "8h", "12h", "1d"]
ShakeKind = Literal["dip", "crash", "swan"]
FaultKind = Literal[
    "disconnect", "stall", "delay", "lose_request", "lose_reply", "error", "gap", "bad_checksum",
    "clear",
]  # fmt: skip
FaultReason = Literal["rate_limited", "unavailable", "outcome_unknown"]

Name = Annotated[str, Meta(pattern=r"^[A-Za-z0-9_.:-]{1,64}$(?!\n)")]
Symbol = Annotated[str, Meta(max_length=129)]
Key = Annotated[str, Meta(min_length=16, max_length=256)]
JoinCode = Annotated[str, Meta(max_length=256)]
Whole = Annotated[int, Meta(ge=0, le=2**63 - 1)]
Cursor = Whole | Annotated[str, Meta(max_length=100)]


class Params(Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    pass


class InfoParams(Params, frozen=True):
    pass


class RegisterParams(Params, frozen=True):
    account: Name
    key: Key | None = None
    code: JoinCode | None = None
    simulated: bool = False


class SetKeyParams(Params, frozen=True):
    account: Name
    key: Key | None = None


class SetRegistrationParams(Params, frozen=True):
    mode: RegistrationMode
    code: JoinCode | None = None


class CodeParams(Params, frozen=True):
    code: JoinCode


class LoginParams(Params, frozen=True):
    account: Name
    key: Annotated[str, Meta(max_length=256)]
    cancel_on_disconnect: bool = False


class SubmitParams(Params, frozen=True):
    # Each operation is read alone, so that one that cannot be parsed fails alone.
    ops: list[Any]
    idempotency_key: Name | None = None
    deadline: Whole | None = None


class QuoteParams(Params, frozen=True):
    op: Any


class AccountParams(Params, frozen=True):
    account: Name


class MarketParams(Params, frozen=True):
    market: Symbol


class BookParams(Params, frozen=True):
    market: Symbol
    depth: int | None = None


class GetBlockParams(Params, frozen=True):
    height: Whole


class OrderParams(Params, frozen=True):
    account: Name
    order_id: Whole | None = None
    client_id: Name | None = None


class PageParams(Params, frozen=True, kw_only=True):
    after: Cursor | None = None
    before: Cursor | None = None
    limit: Annotated[int, Meta(ge=1, le=PAGE_ITEMS_MAX)] = 100


class TradesParams(PageParams, frozen=True):
    market: Symbol


class CandlesParams(PageParams, frozen=True):
    market: Symbol
    interval: Interval = "1m"


class AccountPageParams(PageParams, frozen=True):
    account: Name
    market: Symbol | None = None


class PositionsParams(PageParams, frozen=True):
    asset: Symbol


class StandingsParams(PageParams, frozen=True):
    unit: Symbol | None = None
    account: Name | None = None
    simulated: bool = False
    prices: bool = False


class EventsParams(Params, frozen=True, kw_only=True):
    after: Whole | None = None
    limit: Annotated[int, Meta(ge=1, le=PAGE_ITEMS_MAX)] = 100


class OrderEventsParams(EventsParams, frozen=True):
    market: Symbol | None = None


class MarginEventsParams(EventsParams, frozen=True):
    asset: Symbol


class AdvanceParams(Params, frozen=True):
    time: Whole | None = None


class FaultParams(Params, frozen=True):
    kind: FaultKind
    ms: Annotated[int, Meta(ge=0, le=3_600_000)] | None = None
    reason: FaultReason | None = None
    account: Name | None = None
    method: Name | None = None
    channel: Name | None = None
    count: Annotated[int, Meta(ge=1, le=10**9)] | None = None
    every: Annotated[int, Meta(ge=1, le=10**9)] | None = None


class ShakeParams(Params, frozen=True):
    """Either `kind`, or `market` and `change`, a signed share such as "-0.2"."""

    kind: ShakeKind | None = None
    market: Symbol | None = None
    change: Annotated[str, Meta(max_length=100)] | None = None
    seconds: Annotated[int, Meta(ge=0, le=86_400)] = 5
    lasting: bool = True
