"""Where a chain is kept: one interface, in SQLite or PostgreSQL."""
