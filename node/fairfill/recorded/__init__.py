"""Plays a recording of a real order book as operations, so that others can trade in it."""
