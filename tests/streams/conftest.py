from tests.server.conftest import everyone, manual, start_node

__all__ = ["everyone", "manual", "start_node"]
