"""Signed requests. An account's key is its `apiKey` and its secret, so only a hash is stored."""

import hmac
from math import ceil
from typing import Final, NamedTuple

from fairfill.binance import errors
from fairfill.binance.errors import BinanceError
from fairfill.binance.params import Parameters
from fairfill.server.session import Session

AHEAD_MS_MAX: Final = 1_000
WINDOW_MS: Final = 5_000
WINDOW_MS_MAX: Final = 60_000
SIGNING_PARAMS: Final = frozenset(("timestamp", "recvWindow", "signature"))
BAD_SIGNATURE_TEXT: Final = (
    "Signature for this request is not valid. The secret is the same as the apiKey."
)


class Proof(NamedTuple):
    key: str | None
    # The bytes that the signature must cover. None on a socket that has logged on with this key.
    payload: bytes | None


def rest_payload(query: bytes, body: bytes) -> bytes:
    """The query and then the body, as they were sent, less the signature."""
    return _unsigned(query) + _unsigned(body)


def _unsigned(part: bytes) -> bytes:
    before, _, rest = (b"&" + part).partition(b"&signature=")
    return (before + b"".join(rest.partition(b"&")[1:]))[1:]


def socket_payload(values: dict[str, str]) -> bytes:
    pairs = (f"{name}={values[name]}" for name in sorted(values) if name != "signature")
    return "&".join(pairs).encode()


def _window_ms(params: Parameters) -> int:
    window = ceil(float(params.decimal("recvWindow"))) if "recvWindow" in params else WINDOW_MS
    if not 0 < window <= WINDOW_MS_MAX:
        message = f"Parameter 'recvWindow' must be above 0, and at most {WINDOW_MS_MAX}."
        raise BinanceError(errors.BAD_VALUE, message)
    return window


def authenticate(session: Session, proof: Proof, params: Parameters, now: int) -> tuple[str, int]:
    """Returns the account, and the time at which the request's `recvWindow` ends."""
    if not proof.key:
        raise BinanceError(errors.MISSING_KEY, "API-key format invalid.", 401)
    signature = b"" if proof.payload is None else params.text("signature").lower().encode()
    params.text("timestamp")
    timestamp = params.time("timestamp") or 0
    deadline = timestamp + _window_ms(params)
    account = session.login_by_key(proof.key)
    if proof.payload is not None:
        expected = hmac.digest(proof.key.encode(), proof.payload, "sha256").hex().encode()
        if not hmac.compare_digest(signature, expected):
            raise BinanceError(errors.BAD_SIGNATURE, BAD_SIGNATURE_TEXT)
    if timestamp >= now + AHEAD_MS_MAX:
        message = "Timestamp for this request was 1000ms ahead of the server's time."
        raise BinanceError(errors.BAD_TIMESTAMP, message)
    if now > deadline:
        raise BinanceError(errors.BAD_TIMESTAMP, errors.LATE_TEXT)
    return account, deadline
