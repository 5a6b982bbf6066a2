"""An unchanged script against a real node, in one process and in virtual time."""
