"""A ccxt exchange that talks to a node's Binance dialect, and to nothing else."""

from importlib import import_module
from typing import Any
from urllib.parse import urlsplit

from fairfill_client.errors import ClientError

__all__ = ["ccxt_exchange"]

_SOCKET_SCHEMES = {"http": "ws", "https": "wss"}
# With a key, `load_markets` would otherwise ask for futures, margin pairs and wallets too.
_OPTIONS = {
    "fetchMarkets": {"types": ["spot"]},
    "fetchCurrencies": False,
    "fetchMargins": False,
    "fetchOpenOrders": {"warnWithoutSymbol": False},
}


def ccxt_exchange(url: str, key: str | None = None, *, pro: bool = False, **config: Any) -> Any:
    """An unmodified `ccxt.binance`, or with `pro` the asyncio `ccxt.pro.binance`.

    `url` is the node's `--binance-port`, as `http://HOST:PORT`, and `key` is an account's key.
    `config` goes to ccxt, but cannot set its URLs.
    """
    http, sockets = _addresses(url)
    try:
        ccxt = import_module("ccxt.pro" if pro else "ccxt")
    except ModuleNotFoundError as error:
        raise ClientError(f"{error.name} is not installed; install fairfill[ccxt]") from None
    defaults = {"apiKey": key, "secret": key, "enableRateLimit": False, "options": _OPTIONS}
    exchange = ccxt.binance(ccxt.Exchange.deep_extend(defaults, config))
    # ccxt merges overrides into its defaults, so the whole table is replaced afterwards.
    exchange.urls = _repoint(exchange.urls, http, sockets)
    # Sandbox and demo modes swap these in, and must end up at the node as well.
    for mode in ("test", "demo"):
        exchange.urls[mode] = _repoint(exchange.urls["api"], http, sockets)
    # Assets keep the genesis's names, where ccxt would call XBT "BTC".
    exchange.commonCurrencies = {}
    return exchange


def _addresses(url: str) -> tuple[str, str]:
    try:
        parts = urlsplit(url)
        usable = parts.scheme in _SOCKET_SCHEMES and parts.hostname and parts.port != 0
    except ValueError:
        usable = False
    if not usable or parts.path.strip("/") or parts.query or parts.fragment:
        raise ClientError(f"{url!r} is not http://HOST:PORT, with the node's --binance-port")
    return f"{parts.scheme}://{parts.netloc}", f"{_SOCKET_SCHEMES[parts.scheme]}://{parts.netloc}"


def _repoint(urls: Any, http: str, sockets: str) -> Any:
    """A REST URL keeps its path, so that the node can name what it does not serve."""
    if isinstance(urls, dict):
        return {name: _repoint(url, http, sockets) for name, url in urls.items()}
    if isinstance(urls, list):
        return [_repoint(url, http, sockets) for url in urls]
    if not isinstance(urls, str):
        return urls
    parts = urlsplit(urls)
    if parts.scheme not in _SOCKET_SCHEMES.values():
        return http + parts.path
    return sockets + (parts.path if parts.path.startswith("/ws-") else "/stream/ws")
