"""Blocks: queued, sealed, hashed, stored, indexed, and recovered after a restart."""
