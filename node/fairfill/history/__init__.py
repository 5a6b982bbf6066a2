"""Past events by account, market and smartcoin, and the candles that trades make."""
