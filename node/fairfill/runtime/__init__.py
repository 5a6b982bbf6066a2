"""A node as a process: its configuration, its start, its lifetime and its end."""
