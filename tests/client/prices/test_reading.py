"""One market in the layouts of many sources, and the files that must be refused."""

import gzip
import io
import json
import lzma
import zipfile
from datetime import UTC, datetime

import pandas as pd
import pytest

from fairfill_client.prices import PriceFileError, read_prices

DAY = 86_400_000
START = 1_704_931_200_000  # 2024-01-11
CANDLES = [
    (START, 1200.5, 1230.25, 1190.0, 1225.0),
    (START + DAY, 1225.0, 1226.0, 1100.75, 1110.5),
    (START + 2 * DAY, 1110.5, 1150.0, 1105.0, 1149.0),
    (START + 5 * DAY, 1149.0, 1149.5, 1001.0, 1002.25),
]
NAMES = ["date", "open", "high", "low", "close"]


def text(row, header="", candles=CANDLES, spell=str):
    """`row` is a format: `t` is in ms, `s` in seconds, `d` a datetime and `n` the row's number."""
    lines = [
        row.format(
            **dict(zip("ohlc", map(spell, prices), strict=True)),
            t=time,
            s=time // 1000,
            d=datetime.fromtimestamp(time / 1000, UTC),
            serial=time // DAY + 25_569,
            n=number,
        )
        for number, (time, *prices) in enumerate(candles)
    ]
    return "\n".join([header, *lines, ""]).lstrip("\n")


def german(price):
    return f"{price:,}".translate(str.maketrans(".,", ",."))


def zipped(**files):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()


def written(method, frame):
    getattr(frame, method)(data := io.BytesIO())
    return data.getvalue()


FRAME = pd.DataFrame(CANDLES, columns=NAMES)
FRAME["date"] = pd.to_datetime(FRAME.date, unit="ms", utc=True).astype("datetime64[ns, UTC]")
BINANCE = text("{t},{o},{h},{l},{c},5.1,{t},99.5,7,2.5,40.5,0")
PLAIN = text("{t},{o},{h},{l},{c}", "time,open,high,low,close")
LAYOUTS = {
    "binance": zipped(**{"a.csv": BINANCE, "a.CHECKSUM": "0", "__MACOSX/._a.csv": ""}),
    "binance in ms and then µs": BINANCE.replace(f"{START + 5 * DAY}", f"{START + 5 * DAY}000"),
    "binance futures": "open_time,open,high,low,close,volume,close_time,a,b,c,d,ignore\n" + BINANCE,
    "ccxt": json.dumps([[*candle, 1.5] for candle in CANDLES]),
    "json objects": gzip.compress(FRAME.to_json(orient="records", date_format="iso").encode()),
    "json lines": FRAME.to_json(orient="records", lines=True, date_format="iso"),
    "json columns": FRAME.set_index("date").to_json(date_format="iso"),
    "json split": FRAME.set_index("date").to_json(orient="split", date_format="iso"),
    "kraken's api": json.dumps({"error": [], "result": {"X": [[*map(str, c)] for c in CANDLES]}}),
    "feather": written("to_feather", FRAME),
    "parquet": zipped(a=written("to_parquet", FRAME.set_index("date"))),
    "pandas": FRAME.to_csv(),
    "yahoo": text("{d:%F},{o},{h},{l},{c},1.5,9", "Date,Open,High,Low,Close,Adj Close,Volume")
    + "2024-01-17,null,null,null,null,null,null\n",
    "yfinance": text(
        "{d:%F} 01:00:00+01:00,{c},{h},{l},{o},0",
        "Price,Close,High,Low,Open,Volume\nTicker,BTC,BTC,BTC,BTC,BTC\nDatetime,,,,,",
    ),
    "yfinance, its time last": text(
        "{t}0,{c},{h},{l},{o},{d:%F}", "Volume,Close,High,Low,Open,Price"
    ),
    "tradingview": text("{s},{o},{h},{l},{c},NaN,3", "time,open,high,low,close,MA №1,Plot"),
    "kraken": lzma.compress(text("{s},{o},{h},{l},{c},1.5,6").encode()),
    "cryptodatadownload, its numbers rounded": text(
        "1.70493E+12,{d:%F %I-%p},BTC,{o},{h},{l},{c}",
        "https://example.com\nUnix,Date,Symbol,Open,High,Low,Close",
        CANDLES[::-1],
    ),
    "investing.com": text(
        '"{d:%b %d, %Y}","{c}","{o}","{h}","{l}","1.2K","0.5%"',
        '"Date","Price","Open","High","Low","Vol.","Change %"',
        CANDLES[::-1],
        "{:,}".format,
    ),
    "nasdaq": text("{d:%m/%d/%Y},${c},5,${o},${h},${l}", "Date,Close/Last,Volume,Open,High,Low"),
    "metatrader": text("{d:%Y.%m.%d},00:00,{o},{h},{l},{c},7"),
    "day first, in utf-16": text(
        "{d:%d/%m/%y}\t0:00\t{o}\t{h}\t{l}\t{c}", "<DATE>\t<TIME>\t<OPEN>\t<HIGH>\t<LOW>\t<CLOSE>"
    ).encode("utf-16"),
    "a german spreadsheet": text(
        "{d:%d.%m.%Y %H:%M};{o};{h};{l};{c};\r",
        "\ufeffKurse;;;;;\r\n;;;;;\r\nDatum;Open;High;Low;Close;\r",
        spell=german,
    ),
    "a spreadsheet's days": text("{serial},{o},{h},{l},{c}", ",".join(NAMES)),
    "compact dates": text("{d:%Y%m%d} {o} {h} {l} {c}"),
    "ccxt through pandas, with no names": pd.DataFrame(CANDLES).to_csv(),
    "the same, spaced out": pd.DataFrame(CANDLES).to_csv().replace("\n", ",\n \n"),
    "the same with no index": pd.DataFrame(CANDLES).to_csv(index=False),
    "yfinance, its columns flattened": text(
        "{d:%F},1.5,{c},{h},{l},{o}", "Date,Adj Close_X,Close_X,High_X,Low_X,Open_X"
    ),
    "tradingview, with indicators named like prices and numbers": text(
        "{s},{o},{h},{l},{c},1,2,3,4,5,6,7,8,9", "time,open,high,low,close,High,Low,1,2,3,5,8,13,21"
    ),
    "a later number rounded beside its date": text(
        "{t},{d:%F},{o},{h},{l},{c}", "unix,date,open,high,low,close"
    ).replace(str(START + DAY), "1.70502E+12"),
    "compact minutes": text("{d:%Y%m%d%H%M},{o},{h},{l},{c}"),
    "r, whose exponents are exact": PLAIN.replace(str(START), "1.7049312e+12"),
    "two files joined, and overlapping": PLAIN + PLAIN,
}
TRADES = {
    "binance trades": text("{n},{c},2.5,99.5,{t}000,True,True"),
    "binance aggTrades": text("{n},{c},2.5,11,12,{t},False,True"),
    "futures aggTrades": text(
        "{n},{c},2.5,11,12,{t},false",
        "agg_trade_id,price,quantity,first_trade_id,last_trade_id,transact_time,is_buyer_maker",
    ),
    "freqtrade": json.dumps([[c[0], "17", None, "buy", c[4], 2.0, 9.5] for c in CANDLES]),
    "freqtrade with no side": json.dumps([[c[0], "17", None, None, c[4], 2, 9] for c in CANDLES]),
    "binance's stream": text('{{"E":{t},"s":"X","t":330000000{n},"p":"{c}","T":{t}}}'),
    "kraken": text("{s},{c},0.5"),
    "tardis": text(
        "binance,BTCUSDT,{t}000,{t}999,{n},buy,{c},0.5",
        "exchange,symbol,timestamp,local_timestamp,id,side,price,amount",
    ),
    "a series before its date": text(",{c},{d:%F}", ",DEX,DATE"),
    "closes": text("{d:%FT%T}Z,{c}"),
}


@pytest.fixture
def read(tmp_path):
    def read(content):
        (path := tmp_path / "prices").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return read_prices(path)

    return read


@pytest.mark.parametrize("layout", LAYOUTS)
def test_candles_read_the_same_from_every_source(read, layout):
    found = read(LAYOUTS[layout])

    columns = found.times, found.opens, found.highs, found.lows, found.closes
    assert list(zip(*columns, strict=True)) == CANDLES
    assert found.interval_ms == DAY


@pytest.mark.parametrize("layout", TRADES)
def test_trades_read_the_same_from_every_source(read, layout):
    found = read(TRADES[layout])

    assert list(zip(found.times, found.closes, strict=True)) == [(c[0], c[4]) for c in CANDLES]
    assert found.interval_ms == 0


def test_trades_of_one_moment_keep_their_order_in_a_file_that_is_newest_first(read):
    found = read(f"time,price\n{START + 1},4\n{START},3\n{START},2\n")

    assert list(found.closes) == [2, 3, 4]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("<DATE>,<TIME>,<LAST>", "{d:%Y%m%d},{d:%H%M%S},{c}"),
        ("Datum;Uhrzeit;Close", "{d:%d.%m.%Y};{d:%H:%M};{c}"),
        ("Date,Time,Price", "{d:%F},{d:%T}+00:00,{c}"),
    ],
)
def test_a_time_of_day_in_a_column_of_its_own_is_read(read, header, row):
    candles = [(START + (n + 3) * DAY // 24, *CANDLES[n][1:]) for n in range(4)]

    assert list(read(text(row, header, candles)).times) == [candle[0] for candle in candles]


@pytest.mark.parametrize("first", ["1962-01-02", "1970-01-01", "1971-02-05"])
def test_old_dates_in_parquet_are_not_taken_for_seconds(read, first):
    frame = FRAME.assign(date=pd.date_range(first, periods=4, tz="UTC"))

    assert f"1d from {first} 00:00" in read(written("to_parquet", frame)).describe()


def test_times_that_were_rounded_and_then_written_in_full_give_way_to_dates(read):
    days = [(START + n * DAY, *CANDLES[0][1:]) for n in range(9)]
    rows = [(round(time, -7), time, *prices) for time, *prices in days]
    frame = pd.DataFrame(rows, columns=["unix", *NAMES]).astype({"date": "datetime64[ms]"})

    assert list(read(frame.to_csv()).times) == [day[0] for day in days]
    with pytest.raises(PriceFileError, match="'1704930000000', has been rounded"):
        read(frame.drop(columns="date").to_csv(index=False))


def test_one_wild_trade_is_not_taken_for_a_second_market(read):
    rows = [f"{START + number // 2},{1 if number == 101 else 9}" for number in range(300)]

    assert min(read("\n".join(rows)).closes) == 1


def test_it_says_what_it_read(read):
    assert read(LAYOUTS["yahoo"]).describe() == (
        "4 candles of 1d from 2024-01-11 00:00 to 2024-01-16 00:00 UTC, 1200.5 to 1002.25, "
        "low 1001, high 1230.25; 1 left out for having no price (first row 6: 'null' is no price)"
    )


@pytest.mark.parametrize(
    ("cell", "time"),
    [
        ("1/13/2024 4:0", "2024-01-13T04:00"),
        ("2024-01-13 12-AM", "2024-01-13T00:00"),
        ("2024-01-13 01-PM", "2024-01-13T13:00"),
        ("13.01.2024 00:00:01.500 GMT+0100", "2024-01-12T23:00:01.5"),
        ("13.1.2024 12.30", "2024-01-13T12:30"),
        ("Sat, 13th Jan 2024 3:04 pm UTC", "2024-01-13T15:04"),
        ("13-Jan-72", "1972-01-13"),
        ("20240113 093000", "2024-01-13T09:30"),
        ("1705104000.0", "2024-01-13"),
        ("1.705.104.000", "2024-01-13"),
        ("1705104000123456789", "2024-01-13T00:00:00.123"),
    ],
)
def test_a_time_is_read_as_it_was_meant(read, cell, time):
    found = read(f'date,close\n"{cell}",5\n2025-01-01,6\n')

    assert found.times[0] == datetime.fromisoformat(time).replace(tzinfo=UTC).timestamp() * 1000


DAYS = [(START + n * DAY, 100.0 + n, 103.0 + n, 99.0 + n, 101.0 + n) for n in range(12)]
VENDOR = text(
    "{s}.0,{d:%F},BTC/USD,{o},{h},{l},{c},5.5,NULL",
    "https://example.com\nunix,date,symbol,open,high,low,close,Volume BTC,tradecount",
    DAYS[::-1],
)
FIFTH, FIRST = "104.0,107.0,103.0,105.0", "100.0,103.0,99.0,101.0"
GONE, FLAT = [*DAYS[:4], *DAYS[5:]], [*DAYS[:4], (DAYS[4][0], *[105.0] * 4), *DAYS[5:]]
FLAT_FIRST = [(START, *[101.0] * 4), *DAYS[1:]]


@pytest.mark.parametrize(
    ("right", "odd", "candles", "said"),
    [
        (FIRST, "0,103,0,101", FLAT_FIRST, "1 played at the close alone"),
        (FIRST, "400,400,99,101", FLAT_FIRST, "1 played at the close alone"),
        (FIFTH, "90,107,103,105", FLAT, "1 played at the close alone"),
        (FIFTH, "104,103,107,105", FLAT, "1 played at the close alone"),
        (FIFTH, "null,107,103,105", FLAT, "1 played at the close alone"),
        (FIFTH, "0,0,0,0", GONE, "1 left out for having no price (first row 10: '0' is no price)"),
        (FIFTH, "104,107,103,#REF!", GONE, "(first row 10: '#REF!' is no price)"),
        (FIFTH, "104,107,103,10.5", GONE, "row 10: the price leaps from 104 to 10.5"),
        (FIFTH, "10400,10700,10300,10500", GONE, "the price leaps from 104 to 10500"),
        (FIRST, "0.01,0.01,0.01,0.01", DAYS[1:], "the price leaps from 102 to 0.01"),
        (f"{FIRST},5.5,NULL\n", "100.0,103.0,99.0,10", DAYS[1:], "it is cut short"),
        ("1705276800.0,2024-01-15", "soon,soon", GONE, "'soon' is not a time"),
        ("1705276800.0", "170527680", GONE, "its time is years from the others"),
        (FIFTH, f"{FIFTH}4,1,1\n1705276800,,BTC/USD,{FIFTH}", DAYS, "1 left out for repeating"),
        (f"BTC/USD,{FIFTH},5.5,NULL", f"BTCUSD,{FIFTH},5.5", DAYS, "high 114"),
    ],
)
def test_a_few_odd_rows_are_left_out_or_flattened_and_counted(read, right, odd, candles, said):
    found = read(VENDOR.replace(right, odd))

    columns = found.times, found.opens, found.highs, found.lows, found.closes
    assert list(zip(*columns, strict=True)) == candles
    assert said in found.describe()


@pytest.mark.parametrize(
    ("content", "closes"),
    [
        ("time,bid,ask\n2024-01-15 10:00:00,9,11\n2024-01-15 10:00:01,10,13", [10, 11.5]),
        (text("{t},1,{c},{c},2", "timestamp,ask_amount,ask_price,bid_price,bid_amount"), None),
        ("observation_date,DEX\n2024-01-13,.\n2024-01-14,7.5\n2024-01-15,8", [7.5, 8]),
        ("Date,Value\n2024-01-13,0.0\n2024-01-14,10\n2024-01-15,11", [10, 11]),
        (f"t,o,h,l,c\n{START + 1},9,9,9,9\n{START + 1},8,8,8,8\n{START + 5},7,7,7,7", [9, 8, 7]),
        (text("{d:%F},{c}", candles=DAYS).replace(",11", ",1"), [*range(101, 110), 10, 11, 12]),
    ],
    ids=["quotes", "tardis", "fred", "zeros", "ticks as candles", "a crash that lasts"],
)
def test_other_series_of_one_price(read, content, closes):
    found = read(content)

    assert list(found.closes) == (closes or [candle[4] for candle in CANDLES])
    assert found.interval_ms == 0


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (text("1.70493E+12,{o},{h},{l},{c}"), "row 1: the time 1.70493E+12 has been rounded"),
        (text("{t:.5e},{c}"), "row 3: the time 1.70510e+12 has been rounded"),
        (text("{t:.6E},{c}"), "row 1: the time 1.704931E+12 has been rounded"),
        (text("{d:%y-%m-%d},{c}"), "its dates may start with the year"),
        (TRADES["tardis"].replace("buy", "bid"), "it holds the levels of a book"),
        (text('{{"s":"M{n}","p":"{c}","T":{t}}}'), "row 2: 'M1' is a second market"),
        (text("{d:%F},A,{c}\n{d:%F},B,{o}", "date,name,close"), "two prices, as in rows 2 and 3"),
        (text("{s}.5,{c}\n{s}.5,50"), "4 times have two prices, as in rows 1 and 2"),
        (text("{t},{n}7,buy,{c},2"), "its 5 columns are in no known layout"),
        (text("{t},#REF!", "time,close") + f"{START},5", "4 of 5 rows are damaged, such as row 2"),
        (text("{s},{l},{h},{o},{c},5"), "'1190.0,1230.25,1200.5,1225.0' is no candle"),
        ("date,close\n01/02/2024,5\n01/03/2024,6\n", "may have the day or the month first"),
        ("date,close\n13/02/2024,5\n02/14/2024,6\n", "may have the day or the month first"),
        (text("{d:%F} 09:30 IST,{c}", "date,close"), "'2024-01-11 09:30 IST' is not a time"),
        ('date,close\n2024-01-01,"1,234"\n2024-01-02,"1,236"', "may mark decimals or thousands"),
        ("time,close\n60,5\n120,6\n", "row 2: '60' is not a time"),
        (text("{t},{c},{o}", "Date,Close,Close"), "several columns may hold the price"),
        (text("{t},M{n},{c}", "time,symbol,price"), "row 3: 'M1' is a second market"),
        (text("{t},{c},{o}", "time,gold,silver"), "none of its columns (time, gold, silver)"),
        (text("{t},{c}", "time,volume"), "none of its columns (time, volume)"),
        (text("{t},{c}", candles=DAYS).replace(",11", ",11000"), "row 10: the price leaps"),
        (text("{t},{c}", candles=CANDLES[:1]), "two times or more"),
        (zipped(a=PLAIN, b=PLAIN), "the archive holds 2 files"),
        (zipped(**{"xl/workbook.xml": ""}), "save the sheet as CSV"),
        (gzip.compress(PLAIN.encode())[:-9], "it is damaged"),
        (written("to_parquet", FRAME)[:-9], "it is damaged"),
        (LAYOUTS["ccxt"][:-9], "row 4 is too long, or not valid JSON"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "it is not CSV"),
        ("", "no rows"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 50 else "",
)
def test_a_mostly_damaged_or_ambiguous_file_is_refused_with_the_row_and_the_cause(
    read, content, cause
):
    with pytest.raises(PriceFileError) as refused:
        read(content)

    assert cause in str(refused.value)


def test_the_path_meets_each_price_and_holds_through_a_gap(read):
    found = read(PLAIN)

    def during(day, *shares):
        return [found.price_at((day + share) * DAY) for share in shares]

    path = during(0, *(step / 100 for step in range(100)))
    assert (path[0], min(path), max(path), path[-1]) == (1200.5, 1190, 1230.25, 1225)
    assert during(3, 0.5, 1.5) == [1149, 1149]
    assert during(6, 0, 9) == [1002.25, 1002.25]


def test_a_step_over_a_whole_candle_still_meets_its_wick(read):
    found = read(PLAIN)

    assert [found.price_after(day * DAY, (day + 1) * DAY) for day in (0, 1, 5)] == [
        1190,
        1100.75,
        1002.25,
    ]
