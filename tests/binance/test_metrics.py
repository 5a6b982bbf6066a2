import aiohttp

from tests.rpc.test_http_api import scrape


async def test_the_dialects_requests_and_errors_are_counted(dialect):
    assert (await dialect.rest("GET ping"))[0] == 200
    assert (await dialect.rest("GET depth", symbol="NOSUCH"))[0] == 400

    async with aiohttp.ClientSession() as http:
        found = await scrape(http, dialect)

    assert found["request_seconds_count binance ping"] == 1
    assert found["request_errors_total binance -1121"] == 1
