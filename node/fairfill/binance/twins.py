"""The native names of the dialect's requests and streams, by which a fault is narrowed."""

from typing import Final

from fairfill.binance.feeds import Source
from fairfill.binance.routes import BY_METHOD
from fairfill.chain.chain import Chain
from fairfill.chain.credentials import hash_key

METHOD_TWINS: Final = {
    **{name: "submit" for name, route in BY_METHOD.items() if route.verb != "GET"},
    "order.test": "quote",
    "depth": "get_book",
    "order.status": "get_order",
    "account.status": "get_account",
    "session.logon": "login",
    "userDataStream.subscribe": "subscribe",
    "userDataStream.subscribe.signature": "subscribe",
}
# By a word in the stream's name.
CHANNEL_TWINS: Final = {
    "depth": "book",
    "trade": "trades",
    "kline": "candles",
    "forceorder": "margin",
}


def method_names(method: str) -> tuple[str, str]:
    return method, METHOD_TWINS.get(method, method)


def channel_of(source: Source) -> str:
    if source.is_account:
        return "account"
    name = source.name.lower()
    stream = name if name.startswith("!") else name.partition("@")[2]
    return next((twin for word, twin in CHANNEL_TWINS.items() if word in stream), "ticker")


def account_of(chain: Chain, key: str | None) -> str | None:
    row = chain.credentials.by_key_hash.get(hash_key(key or ""))
    return None if row is None else row.account
