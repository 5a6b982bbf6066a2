"""The Binance spot dialect, on a port of its own: a translation onto the native calls."""
