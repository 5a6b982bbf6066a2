"""Orders that wait for a trade, and pairs in which one cancels the other."""
