"""The files that people write: a genesis, and a scenario."""
