"""Runs a stored chain again, and checks everything in the store against the result."""
