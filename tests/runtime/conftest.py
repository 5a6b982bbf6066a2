from tests.chain.conftest import built, data, truth  # noqa: F401
