"""Connections, methods, logins, limits and HTTP."""
