"""Signed requests. An account's key is its `apiKey` and its secret, so only a hash is stored."""

import hmac
from typing import Final, NamedTuple

from fairfill.binance import errors
from fairfill.binance.errors import BinanceError
from fairfill.binance.params import Params
from fairfill.sequencer.clock import Clock
from fairfill.server.session import Session

AHEAD_MS_MAX: Final = 1_000
WINDOW_MS: Final = 5_000
WINDOW_MS_MAX: Final = 60_000
SIGNING_PARAMS: Final = frozenset(("timestamp", "recvWindow", "signature"))

now_ms: Final = Clock().wall_ms


class Proof(NamedTuple):
    key: str | None
    # The bytes that the signature must cover.
    payload: bytes


def rest_payload(query: bytes, body: bytes) -> bytes:
    """The query and then the body, as they were sent, less the signature."""
    return b"".join(
        b"&".join(pair for pair in part.split(b"&") if not pair.startswith(b"signature="))
        for part in (query, body)
    )


def socket_payload(values: dict[str, str]) -> bytes:
    pairs = (f"{name}={values[name]}" for name in sorted(values) if name != "signature")
    return "&".join(pairs).encode()


def authenticate(session: Session, proof: Proof, params: Params) -> tuple[str, int]:
    """Returns the account, and the time at which the request's `recvWindow` ends."""
    if not proof.key:
        raise BinanceError(errors.MISSING_KEY, "API-key format invalid.", 401)
    signature = params.text("signature").lower().encode()
    params.text("timestamp")
    timestamp = params.whole("timestamp") or 0
    deadline = timestamp + params.bounded("recvWindow", WINDOW_MS, WINDOW_MS_MAX)
    account = session.login_by_key(proof.key)
    expected = hmac.digest(proof.key.encode(), proof.payload, "sha256").hex().encode()
    if not hmac.compare_digest(signature, expected):
        message = "Signature for this request is not valid. The secret is the same as the apiKey."
        raise BinanceError(errors.BAD_SIGNATURE, message)
    now = now_ms()
    if timestamp >= now + AHEAD_MS_MAX:
        message = "Timestamp for this request was 1000ms ahead of the server's time."
        raise BinanceError(errors.BAD_TIMESTAMP, message)
    if now > deadline:
        raise BinanceError(errors.BAD_TIMESTAMP, errors.LATE_TEXT)
    return account, deadline
