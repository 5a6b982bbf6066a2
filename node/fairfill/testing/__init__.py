"""A real node for a test. With pytest, the fixture `fairfill_node` is a started one."""

from fairfill.testing.node import Node

__all__ = ["Node"]
