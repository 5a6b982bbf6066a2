import pytest

from tests.support.cluster import Cluster, Relay
from tests.support.postgres import PASSWORD, new_database, shared_postgres


@pytest.fixture
def cluster(tmp_path):
    """No nodes yet, and an empty database. No node may log a traceback or the password."""
    with Cluster(tmp_path, new_database(), "--block-ms", 20) as cluster:
        yield cluster
    for node in cluster.nodes:
        assert "Traceback" not in node.output(), node.output()
        assert PASSWORD not in node.output()


@pytest.fixture
async def relay(cluster):
    """`relay.url` reaches the cluster's database by a way that can be broken."""
    server = shared_postgres()
    async with Relay(server.port) as relay:
        relay.url = cluster.url.replace(f":{server.port}/", f":{relay.port}/")
        yield relay
