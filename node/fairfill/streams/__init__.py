"""A block's events in, each channel's message out, encoded once for all subscribers."""
