"""The Binance spot dialect: parameters in, and Binance's JSON out, on a port of its own."""
