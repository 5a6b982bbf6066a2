import shutil

import pytest

from tests.chain.building import build_chain


@pytest.fixture(scope="session")
def built(tmp_path_factory):
    directory = tmp_path_factory.mktemp("chain")
    return directory, build_chain(directory)


@pytest.fixture
def data(built, tmp_path):
    """A data directory that the test may damage."""
    return shutil.copytree(built[0], tmp_path / "data")


@pytest.fixture
def truth(built):
    return built[1]
