"""One random flow, exported from its node, its data directory and its scenario."""

import asyncio
import gzip
import io
import json
from collections import Counter, defaultdict
from decimal import Decimal
from fractions import Fraction
from itertools import product

import duckdb
import pandas as pd
import pyarrow.parquet
import pytest

from fairfill.cli import main
from fairfill.export.tables import TABLES
from tests.chain.building import build_chain
from tests.support.node import NodeProcess, Wire, eventually, with_keys
from tests.support.random_ops import START, RandomFlow

BLOCKS = 120
BOOK_AT = """
SELECT side, price, size FROM (
    SELECT side, price, arg_max(size, height) AS size FROM book
    WHERE market = ? AND height <= ? GROUP BY side, price
) WHERE size > 0 ORDER BY side, CASE side WHEN 'buy' THEN -price ELSE price END
"""


@pytest.fixture(scope="module")
def flow(tmp_path_factory):
    """Its node is still running. `books` has every `get_book`, by market and height."""
    flow = RandomFlow(8, registering=False)
    genesis = with_keys(flow.genesis)
    names, lines = [account["name"] for account in genesis["accounts"]], [{"genesis": flow.genesis}]
    flow.books = {}

    async def trade(url):
        async with Wire(url, *names) as wire:
            founded = set(flow.engine.state.coins)
            for coin in founded:
                await wire.call("subscribe", channel="margin", asset=coin)
            for height in range(1, BLOCKS + 1):
                time, ops = flow.next_block(20)
                ops = [op for op in ops if op.get("account") in names]
                await wire.block(*ops, time=time)
                lines.append({"time": time, "ops": ops})
                for market in flow.engine.state.listed:
                    flow.books[market, height] = await wire.call("get_book", market=market)
            for market in flow.engine.state.listed:
                await wire.call("subscribe", channel="orders", market=market, since=0)
            for coin in flow.engine.state.coins.keys() - founded:
                await wire.call("subscribe", channel="margin", asset=coin, since=0)
            await wire.call("subscribe", channel="blocks")
            await wire.block(time=time)
            lines.append({"time": time, "ops": []})
            await eventually(lambda: wire.stream("blocks"))
            flow.streams = {channel: wire.stream(channel) for channel in ("orders", "margin")}

    directory = tmp_path_factory.mktemp("node")
    with NodeProcess(directory, "--manual-blocks", genesis=genesis) as node:
        asyncio.run(trade(node.url))
        scenario = directory / "flow.jsonl"
        scenario.write_text("".join(json.dumps(line) + "\n" for line in lines))
        flow.sources = {"url": node.url, "data": node.data, "scenario": scenario}
        flow.times = [line.get("time") for line in lines]
        yield flow


@pytest.fixture
def export(capsys):
    def export(*words, code=0):
        assert main(["export", *map(str, words)]) == code
        export.said = (printed := capsys.readouterr()).err
        return printed.out

    return export


def table(text):
    return pd.read_csv(io.StringIO(text), dtype=str)


@pytest.mark.parametrize(
    "words",
    [
        ["trades"],
        ["fills"],
        ["transfers"],
        ["standings"],
        ["candles", "--interval", "1s"],
        ["book"],
        ["orders"],
        ["margin"],
    ],
    ids=lambda words: words[0],
)
def test_every_source_gives_the_same_table(flow, export, words):
    sources = [s for kind, s in flow.sources.items() if (kind, words[0]) != ("url", "book")]
    whole = table(export(sources[0], *words))
    columns = {"orders": ["market"], "margin": ["asset"]}.get(
        words[0], ["account", "from", "market"]
    )
    name = whole[next(c for c in columns if c in whole)].iloc[-1]
    start, end = flow.times[30] // 1000, flow.times[90]
    period = [] if words == ["standings"] else ["--start", start, "--end", end]

    some = table(export(sources[0], *words, *period, "--", name))

    assert 0 < len(some) < len(whole)
    assert not period or some.time.astype(int).between(start * 1000, end - 1).all()
    for source in sources[1:]:
        pd.testing.assert_frame_equal(table(export(source, *words)), whole)
        pd.testing.assert_frame_equal(table(export(source, *words, *period, "--", name)), some)


@pytest.mark.parametrize("first", [0, 70])
def test_a_book_in_parquet_rebuilt_in_duckdb_is_the_nodes_at_every_height(
    flow, export, tmp_path, first
):
    period = ["--start", flow.times[first]] if first else []
    export(flow.sources["data"], "book", "-o", path := tmp_path / "book.parquet", *period)
    database = duckdb.connect()
    database.execute("CREATE TABLE book AS FROM read_parquet(?)", [str(path)])

    for (market, height), book in flow.books.items():
        if height >= first:
            sides = ("buy", book["bids"]), ("sell", book["asks"])
            levels = [(side, *map(Decimal, level)) for side, each in sides for level in each]
            assert database.execute(BOOK_AT, [market, height]).fetchall() == levels
    assert any(book["calls"] for book in flow.books.values())


def test_a_book_rebuilt_from_orders_is_the_nodes_less_its_calls_at_every_height(
    flow, export, tmp_path
):
    export(flow.sources["url"], "orders", "-o", path := tmp_path / "orders.parquet")
    changes, resting = pd.read_parquet(path), defaultdict(dict)

    for height in range(1, BLOCKS + 1):
        for change in changes[changes.height == height].itertuples():
            assert (change.order_id in resting[change.market]) == (change.type != "add")
            resting[change.market][change.order_id] = change
            if change.type == "remove":
                del resting[change.market][change.order_id]
        for market in [market for market, at in flow.books if at == height]:
            book, levels = flow.books[market, height], Counter()
            for order in resting[market].values():
                levels[order.side, order.price] += order.size
            if calls := book["calls"]:
                levels[calls["side"], Decimal(calls["price"])] += Decimal(calls["size"])
            sides = ("buy", book["bids"]), ("sell", book["asks"])
            assert +levels == {(s, Decimal(p)): Decimal(size) for s, ls in sides for p, size in ls}
    assert changes.exact_price.str.contains("/").any()


@pytest.mark.parametrize("what", ["orders", "margin"])
def test_a_table_has_every_field_of_its_channels_events(flow, export, what):
    lines = export(flow.sources["data"], what, "--format", "jsonl").splitlines()
    subject = "market" if what == "orders" else "asset"
    messages = sorted(flow.streams[what], key=lambda message: (message["height"], message[subject]))
    events = [
        {key: message[key] for key in ("height", "time", subject)} | event
        for message in messages
        for event in message["events"]
    ]

    for row, event in zip(map(json.loads, lines), events, strict=True):
        exact = {key: row.get(f"exact_{key}", value) for key, value in row.items()}
        assert {key: exact[key] for key in event} == event
        assert {key.removeprefix("exact_") for key in row if row[key]} <= {"datetime", *event}
    assert len({event["type"] for event in events}) >= (3 if what == "orders" else 7)


def test_parquet_holds_every_digit_of_the_csv(flow, export, tmp_path):
    fills = table(export(flow.sources["scenario"], "fills"))
    export(flow.sources["scenario"], "fills", "-o", tmp_path / "fills.parquet")

    exact = pd.read_parquet(tmp_path / "fills.parquet")

    assert list(exact.columns) == list(fills.columns)
    assert list(exact.datetime) == list(pd.to_datetime(fills.datetime))
    for column in "price", "paid", "received", "fee", "rounding":
        assert list(exact[column].dropna()) == list(map(Decimal, fills[column].dropna()))


@pytest.mark.parametrize("what", sorted(TABLES.keys() - {"book"}))
def test_a_tables_files_have_one_schema_whatever_their_rows_and_source(
    flow, export, tmp_path, what
):
    none = ["--end", flow.times[1] + 1] if what == "standings" else ["--start", 2999]
    for kind, source in flow.sources.items():
        export(source, what, "-o", tmp_path / f"{kind}.parquet")
    export(flow.sources["scenario"], what, *none, "-o", tmp_path / "few.parquet")

    schemas = [pyarrow.parquet.read_schema(path) for path in tmp_path.iterdir()]
    assert schemas == schemas[:1] * 4


@pytest.mark.parametrize("decimals", [5, 12, 30])
def test_files_read_together_keep_their_digits_though_a_finer_market_came_later(
    export, tmp_path, decimals
):
    def trade(time, market, price, amount):
        order = {"op": "place", "account": "ann", "market": market, "price": price}
        sides = [{"side": side, "amount": amount} for side in ("sell", "buy")]
        return {"time": time, "ops": [order | side for side in sides]}

    genesis = {
        "assets": [{"symbol": "BTC", "precision": 2}, {"symbol": "USD", "precision": 12}],
        "markets": [{"base": "BTC", "quote": "USD", "price_decimals": 2}],
        "accounts": [{"name": "ann", "balances": {"BTC": "99", "USD": "9000000"}}],
        "operator": "ann",
    }
    listing = [
        {"op": "create_asset", "symbol": "X", "precision": 7},
        {"op": "create_market", "base": "X", "quote": "USD", "price_decimals": decimals},
        {"op": "grant", "to": "ann", "asset": "X", "amount": "9"},
    ]
    lines = [
        {"genesis": genesis},
        trade(10, "BTC/USD", "96000.25", "80.5"),
        {"time": 20, "ops": [op | {"account": "ann"} for op in listing]},
        trade(9_000, "X/USD", "0.03512", "0.0001234"),
    ]
    (source := tmp_path / "s.jsonl").write_text("\n".join(map(json.dumps, lines)))
    for name, period in enumerate([["--end", 5], ["--end", 15], ["--start", 15]]):
        export(source, "trades", *period, "-o", tmp_path / f"{name}.parquet")

    want = [
        (Decimal("96000.25"), Decimal("7728020.125")),
        (Decimal("0.03512"), Decimal("0.000004333808")),
    ]
    rows = duckdb.sql(f"SELECT price, price * amount FROM '{tmp_path}/*.parquet' ORDER BY time")
    # DuckDB reads more than 38 digits as a double.
    in_duckdb = want if decimals <= 12 else [pytest.approx(tuple(map(float, row))) for row in want]
    assert rows.fetchall() == in_duckdb
    frame = pd.read_parquet(sorted(tmp_path.glob("*.parquet")))
    assert list(zip(frame.price, frame.price * frame.amount, strict=True)) == want


def test_rounding_is_the_exact_payment_less_the_real_one(flow, export):
    fills = table(export(flow.sources["data"], "fills")).dropna(subset="exact_price")

    for fill in fills.itertuples():
        price, received = Fraction(fill.exact_price), Fraction(fill.received)
        due = received * price if fill.side == "buy" else received / price
        assert abs(Fraction(fill.rounding) - (due - Fraction(fill.paid))) < 1e-9
    assert fills.rounding.astype(float).min() < 0 < fills.rounding.astype(float).max()


def test_standings_at_an_earlier_time(flow, export):
    words = "standings", "--end", flow.times[60] + 1, "--unit", "core"
    then = export(flow.sources["data"], *words)

    assert then == export(flow.sources["scenario"], *words)
    assert (set(table(then).time), set(table(then).unit)) == ({str(flow.times[60])}, {"CORE"})


def test_a_time_may_be_a_year_or_in_any_unit(flow, export):
    source, time = flow.sources["data"], flow.times[60] // 1000
    year = pd.Timestamp(START, unit="ms").year
    later = export(source, "trades", "--start", time * 1000)

    assert [export(source, "trades", "--start", t) for t in (time, time * 10**6)] == [later] * 2
    assert len(export(source, "trades", "--start", year)) > len(later)
    assert table(export(source, "trades", "--start", year + 1)).empty


def test_the_name_of_the_file_gives_its_format(flow, export, tmp_path):
    plain = export(flow.sources["data"], "transfers")
    for name in "t.csv.gz", "t.tsv":
        export(flow.sources["data"], "transfers", "-o", tmp_path / name)

    assert gzip.decompress((tmp_path / "t.csv.gz").read_bytes()).decode() == plain
    assert (tmp_path / "t.tsv").read_text() == plain.replace(",", "\t")


@pytest.mark.parametrize(
    ("source", "words", "cause"),
    [
        ("url", ["book"], "export `book` from its data directory"),
        ("data", ["trades", "-o", "t.xlsx"], "cannot write .xlsx"),
        ("data", ["trades", "-o", "t.parquet.gzip"], "cannot write .gzip"),
        ("data", ["trades", "-o", "t.parquet.gz"], "compressed already"),
        ("scenario", ["standings", "--end", "1"], "before the first block"),
        ("data", ["trades", "--start", "202601"], "is in 1970"),
        ("data", ["book", "NO/SUCH"], "unknown_market"),
        ("url", ["orders", "NO/SUCH"], "unknown_market"),
        ("url", ["margin", "core"], "not_smartcoin"),
        ("data", ["margin", "core"], "not_smartcoin"),
        ("scenario", ["fills", "nobody"], "unknown_account"),
        ("scenario", ["standings", "--unit", "NOPE"], "unknown_asset"),
        ("scenario", ["trades", "-o", "flow.jsonl"], "is the source"),
        ("flwo.jsonl", ["trades"], "did you mean 'flow.jsonl'"),
        ("./dta", ["trades"], "no file or directory"),
        (".", ["trades"], "no chain; a node's data directory has"),
    ],
)
def test_a_mistake_is_named(flow, export, monkeypatch, source, words, cause):
    monkeypatch.chdir(flow.sources["scenario"].parent)

    assert export(flow.sources.get(source, source), *words, code=1) == ""

    assert cause in export.said


def test_a_pruned_chain_says_where_it_starts_and_refuses_an_earlier_period(export, tmp_path):
    for name in "whole", "data":
        build_chain(tmp_path / name, pruned=name == "data")
    with NodeProcess(tmp_path, "--manual-blocks") as node:
        tables = product([node.url, node.data], ["trades", "orders", "margin"])
        for source, what in [*tables, (node.data, "book")]:
            assert table(export(source, what)).height.astype(int).min() >= 25
            assert "(height 25)" in export.said
            export(source, what, "--start", START, code=1)
            assert "the chain is pruned" in export.said
    for words in ["candles"], ["book", "--start", START + 50 * 1500]:
        assert export(node.data, *words) == export(tmp_path / "whole", *words)
