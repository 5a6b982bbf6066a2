"""The load test behind `fairfill load`. The command is public; these modules are not."""
