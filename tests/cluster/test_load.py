"""One load over several nodes, and what their `/metrics` and an export make of it."""

import asyncio
import json

import aiohttp
import pytest

from tests.rpc.test_http_api import scrape
from tests.support.node import fairfill


@pytest.mark.slow
async def test_each_node_gets_its_share_and_runs_every_operation(cluster):
    await cluster.form(1, 1)
    urls = ",".join(node.url for node in cluster.nodes)

    flags = "--traders", 8, "--rate", 200, "--seconds", 1, "--json"
    done = await asyncio.to_thread(fairfill, "load", urls, *flags)

    assert json.loads(done.stdout)["failures"] == []
    async with aiohttp.ClientSession() as http:
        leader, gateway = [await scrape(http, node) for node in cluster.nodes]
    for found in leader, gateway:
        assert (found["request_seconds_count submit"], found["operations_total"]) == (100, 208)
    assert leader["follower_lag_seconds"] == 0 < gateway["follower_lag_seconds"]
    stored, served = (fairfill("export", s, "trades").stdout for s in (cluster.url, urls))
    assert (stored, len(stored.splitlines())) == (served, leader["fills_total"] + 1)
