"""What the native protocol and the Binance dialect share."""
