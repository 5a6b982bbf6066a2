"""Reads recorded candles or trades, in the files that people have."""

from fairfill_client.prices.reading import PriceFileError, read_prices
from fairfill_client.prices.recording import Recording

__all__ = ["PriceFileError", "Recording", "read_prices"]
