"""The native protocol: JSON-RPC over websockets, and the HTTP routes on the same port."""
