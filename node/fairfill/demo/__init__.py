"""What `fairfill demo` adds to a node: a past, simulated traders and a commentary."""
