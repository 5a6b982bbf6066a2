import asyncio
import io
from decimal import Decimal

import pandas as pd
import pytest

from fairfill.cli import main
from fairfill_client import Client
from tests.client.exchange import START, log_in, node_of

MARKET, TRADES = "GOLD/CORE", 1_200  # more than a page


@pytest.fixture(scope="module")
def url():
    async def fill(url):
        async with Client(url, silence_seconds=None) as client:
            dash, bob = (account.ops for account in await log_in(client, "-A1", "bob"))
            for minute in range(3):
                ask = dash.place(MARKET, "sell", price=f"{31 + 3 * minute}/3", amount=TRADES)
                bids = [bob.place(MARKET, "buy", price=20, amount=3)] * (TRADES // 3)
                reply = client.submit_nowait([ask, *bids])
                await client.advance(START + 60_000 * (minute + 1))
                await reply

    with node_of(manual=True) as node:
        asyncio.run(fill(node.url))
        yield node.url


@pytest.fixture
def export(url, capsys):
    def export(*words):
        assert main(["export", url, *words]) == 0
        return io.StringIO(capsys.readouterr().out)

    return export


def test_trades_read_the_same_from_csv_and_json_lines(export):
    table = pd.read_csv(export("trades", "gold/core", "--verbatim"), parse_dates=["datetime"])
    lines = pd.read_json(export("trades", MARKET, "--format", "jsonl"), lines=True)

    assert list(table.id) == [*range(1, TRADES + 1)]
    assert table.datetime[0] == pd.Timestamp(START + 60_000, unit="ms", tz="UTC")
    assert (table.price[0], table.exact_price[0], table.maker[0]) == (10.33333333, "31/3", "-A1")
    assert table.amount.sum() == 3 * TRADES
    pd.testing.assert_frame_equal(table, lines, check_dtype=False)


def test_candles_add_up_to_the_trades(export):
    minutes = pd.read_csv(export("candles", MARKET))
    (day,) = pd.read_csv(export("candles", MARKET, "--interval", "1d")).itertuples()

    assert list(minutes.trades) == [TRADES // 3] * 3
    assert (day.total, day.high) == (minutes.total.sum(), minutes.high.max())


def test_fills_keep_their_digits_and_a_name_is_no_formula(export):
    fills = pd.read_csv(export("fills", "--", "-A1"), dtype=str)

    assert (len(fills), set(fills.account), fills.id.is_unique) == (TRADES, {"'-A1"}, True)
    assert list(fills.iloc[0][["price", "exact_price", "paid"]]) == [
        "10.33333333",
        "31/3",
        "3.0000",
    ]
    assert sum(map(Decimal, fills.received)) == (31 + 34 + 37) * TRADES // 3


def test_a_span_of_time_and_an_empty_one(export):
    second = pd.Timestamp(START + 120_000, unit="ms").isoformat()
    span = ["--start", second, "--end", str(START + 180_000)]

    assert set(pd.read_csv(export("trades", MARKET, *span)).time) == {START + 120_000}
    empty = pd.read_csv(export("fills", "bob", "--market", "CORE/USD"))
    assert empty.empty
    assert "received" in empty.columns


def test_the_format_follows_the_files_name(export, tmp_path):
    export("candles", MARKET, "-o", str(tmp_path / "candles.JSONL"))

    assert len(pd.read_json(tmp_path / "candles.JSONL", lines=True)) == 3


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["trades", "NO/SUCH"], "unknown_market"),
        (["fills", "nobody"], "unknown_account"),
        (["trades", MARKET, "--interval", "1m"], "--interval is for candles"),
        (["trades", MARKET, "--start", "yesterday"], "not a time"),
        (["trades", MARKET, "-o", "no/such/folder.csv"], "cannot write no/such/folder.csv"),
    ],
)
def test_a_failure_is_one_line_and_spares_the_old_file(url, tmp_path, capsys, words, cause):
    (old := tmp_path / "old.csv").write_text("precious")

    assert main(["export", "-o", str(old), url, *words]) == 1

    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert (old.read_text(), list(tmp_path.iterdir())) == ("precious", [old])
