"""The three layouts, as venues and recorders really leave them."""

import gzip
import json
import tracemalloc
from pathlib import Path

import pytest

from fairfill.errors import FairfillError
from fairfill.recorded.files import LeftOut
from fairfill.recorded.messages import CACHED_MAX, ONE, Halt, Memo, Trade, Update, exact, text_of
from fairfill.recorded.recording import book_in
from tests.recorded.files import (
    LOBSTER_NAME,
    LOBSTER_START,
    START,
    binance,
    depth,
    lobster,
    snapshot,
    surveyed,
    tardis,
    trade,
)

MARKET = "BTC/USDT"
BOOK = snapshot(10, {99: 1}, {101: 2})
PLAIN = [BOOK, trade(5, "buy", 1, 101), depth(100, 11, asks={101: 1})]
PLAIN_STORY = [
    (5, "snapshot", {-99: 1, 101: 2}),
    (5, "buy", 1, 101),
    (100, "update", {101: 1}),
]
ROWS = [(5, "true", "bid", 99, 1), (5, "true", "ask", 101, 2), (100, "false", "ask", 101, 1)]
TRADES = tardis((5, "a1", "buy", 101, 1), third="id")


def story(book, start=START):
    """Bids have negative prices."""
    told = []
    for message in book.messages(LeftOut()):
        if isinstance(message, Update):
            sizes = {key / ONE: size / ONE for key, size in message.sizes.items()}
            what = "snapshot" if message.is_snapshot else "update", sizes
        elif isinstance(message, Trade):
            what = "buy" if message.is_buy else "sell", message.size / ONE, message.price / ONE
        elif isinstance(message, Halt):
            what = ("halt" if message.is_halted else "resume",)
        else:
            what = message.order, message.key / ONE, message.change and message.change / ONE
        told.append((message.time // 1000 - start, *what))
    return told


def read(*messages):
    book = surveyed(MARKET, binance(*messages))
    return story(book), book.left_out.counts


def wrapped(stream, message):
    return f"1723161253937085768 {json.dumps({'stream': stream, 'data': message})}\n"


@pytest.mark.parametrize(
    "content",
    [
        binance(*PLAIN),
        "\ufeffMy recording\r\n" + binance(*PLAIN).replace("\n", "\r\n\r\n"),
        binance(*PLAIN).encode("utf-16"),
        gzip.compress(binance(*PLAIN).rstrip().encode()),
        wrapped("btcusdt@depthSnapshot", BOOK)
        + wrapped("btcusdt@bookTicker", {"u": 11, "s": "BTCUSDT", "b": "99", "a": "101"})
        + wrapped("btcusdt@depth5@100ms", snapshot(10, {98: 1}, {}))
        + wrapped("btcusdt@trade", PLAIN[1])
        + wrapped("btcusdt@aggTrade", PLAIN[1] | {"e": "aggTrade"})
        + wrapped("btcusdt@depth20", depth(50, 11, {97: 1}))
        + wrapped("btcusdt@depth@100ms", PLAIN[2])
        + '{"result":null,"id":1}\n[{"e":"24hrTicker"}]\n',
    ],
)
def test_binances_streams_read_the_same_however_they_are_kept(content):
    book = surveyed(MARKET, content)
    assert (story(book), book.left_out.counts) == (PLAIN_STORY, {})


@pytest.mark.parametrize(
    "change",
    [
        str,
        lambda text: text.partition("\n")[2],
        lambda text: "\ufeffDeribit\n" + text.upper().replace(",", ";").replace("\n", "\r\n;;\r\n"),
        lambda text: "\n".join(",".join(line.split(",")[::-1]) for line in text.splitlines()),
        lambda text: gzip.compress(text.replace(",101,", ",1.01e2,").encode()),
    ],
)
def test_tardis_reads_the_same_however_it_is_kept_and_its_trades_may_come_first(change):
    book = surveyed("BTC/USD", change(TRADES), change(tardis(*ROWS)))
    assert (story(book), book.left_out.counts) == (PLAIN_STORY, {})


def test_a_late_snapshot_goes_back_to_its_place_among_the_updates():
    told, left_out = read(
        depth(0, (7, 9), {98: 5}),
        trade(50, "sell", 1, 99),
        depth(100, (10, 12), {99: 3}),
        depth(200, 13, {99: 4}),
        BOOK,
        depth(300, 14, {99: 5}),
    )
    assert told[0] == (100, "snapshot", {-99: 1, 101: 2})
    assert told[1:] == [(ms, "update", {-99: size}) for ms, size in [(100, 3), (200, 4), (300, 5)]]
    assert left_out == {"before_snapshot": 1, "early_trades": 1}


def test_a_gap_empties_the_book_until_the_next_snapshot_and_repeats_are_dropped():
    sale = trade(250, "sell", 1, 99)
    told, left_out = read(
        *(BOOK, depth(0, 11, {99: 2}), depth(0, 11, {99: 2})),
        *(depth(200, 14, {99: 3}), sale, sale, depth(300, 15, {99: 4})),
        *(snapshot(15, {98: 1}, {102: 1}), depth(400, 16, {98: 2})),
    )
    assert told[2:] == [
        (200, "snapshot", {}),
        (250, "sell", 1, 99),
        (400, "snapshot", {-98: 1, 102: 1}),
        (400, "update", {-98: 2}),
    ]
    assert left_out == {"repeated": 2, "gaps": 1, "after_gap": 2}


def test_futures_go_by_pu_and_their_snapshots_are_told_apart_by_price():
    told, left_out = read(
        snapshot(120, {5: 1}, {6: 1}, E=START),
        depth(10, (100, 130), {5: 2}, symbol="ETHUSDT", pu=90),
        snapshot(110, {99: 1}, {101: 2}, E=START + 15),
        depth(20, (105, 125), {99: 2}, pu=95),
        trade(25, "buy", 0, 0, X="NA"),
        trade(26, "buy", 1, 6, symbol="ETHUSDT"),
        depth(30, (140, 150), {99: 3}, pu=125),
        depth(40, (151, 160), {99: 4}, pu=149),
    )
    assert told == [
        (15, "snapshot", {-99: 1, 101: 2}),
        *[(20, "update", {-99: 2}), (30, "update", {-99: 3}), (40, "snapshot", {})],
    ]
    assert left_out == {"off_book_trades": 1, "gaps": 1, "after_gap": 1}


def test_the_venues_time_decides_and_a_trade_goes_before_an_update_of_its_time():
    told, _ = read(
        *(BOOK, depth(0, 11), trade(103, "buy", 1, 101), depth(100, 12)),
        *(depth(200, 13), trade(200, "buy", 2, 101), depth(190, 14)),
    )
    assert [each[:2] for each in told[2:]] == [
        *[(100, "update"), (103, "buy"), (200, "buy"), (200, "update"), (200, "update")]
    ]


def test_a_file_or_an_archive_that_is_cut_plays_as_far_as_it_goes():
    text = binance(*PLAIN, depth(200, 12, {99: 5}))
    for content, kind in (text[:-9], "damaged"), (gzip.compress(text.encode(), 0)[:-19], "cut"):
        book = surveyed(MARKET, content)
        assert story(book) == PLAIN_STORY
        assert [each.partition("_")[0] for each in book.left_out.counts.elements()] == [kind]
    last = tardis((200, "false", "bid", 99, 5)).partition("\n")[2]
    book = surveyed(MARKET, tardis(*ROWS) + last[:12] + last + last[:-6])
    assert (book.count, book.left_out.counts) == (2, {"damaged": 2})


def test_tardis_starts_at_a_snapshot_and_again_at_each_later_one():
    rows = (
        (0, "false", "bid", 90, 1),
        *ROWS,
        (200, "true", "bid", 98, 1),
        (201, "true", "ask", 99, 1),
    )
    other = tardis((1, "true", "bid", 5, 1)).replace("BTC-", "ETH-")
    book = surveyed("BTC/PERPETUAL", other + tardis(*rows))
    assert story(book)[1:] == [
        *[(100, "update", {101: 1}), (200, "snapshot", {-98: 1}), (201, "update", {99: 1})]
    ]
    assert book.left_out.counts == {"before_snapshot": 1}


@pytest.mark.parametrize(
    "header", ["", "Time,Type,Order ID,Size,Price,Direction\n", "0,1,2,3,4,5\n"]
)
def test_lobster_has_new_yorks_time_its_halts_and_counts_what_it_cannot_show(header):
    rows = [(0, 1, 7, 100, 10, 1), (1, 3, 5, 50, 10, 1), (2, 5, 0, 9, 10.005, 1)]
    rows += [(3, 7, 0, 0, -0.0001, -1), (4, 7, 0, 0, 0, -1), (5, 2, 7, 30, 10, 1)]
    rows += [(6, 4, 7, 20, 10, 1), (6, 6, -3, 20, 10, -1), (7, 7, 0, 0, 0.0001, -1)]
    book = surveyed("ACME/USD", header + lobster(*rows), name=LOBSTER_NAME)
    assert story(book, LOBSTER_START) == [
        *[(0, "7", -10, 100), (1, "5", -10, None), (3, "halt"), (5, "7", -10, -30)],
        *[(6, "resume"), (6, "sell", 20, 10)],
    ]
    assert book.left_out.counts == {"unknown_orders": 1, "hidden_fills": 1, "auctions": 1}
    assert book.tick == ONE


TWINS = [depth(0, (5, 20), {99: 1}, symbol=name, pu=1) for name in ("BTCUSDT", "BTCUSDC")]


@pytest.mark.parametrize(
    ("contents", "cause"),
    [
        ([binance(*PLAIN[1:])], "it has no snapshot"),
        ([tardis(ROWS[2])], "it has no snapshot"),
        ([binance(BOOK, depth(0, 12))], "no snapshot, such as that on line 1, fits"),
        (
            [binance(BOOK, *(depth(0, 11, symbol=s) for s in "A"), depth(0, 99, symbol="B"))],
            "(A, B)",
        ),
        ([binance(BOOK, *TWINS)], "may be of BTCUSDT or of BTCUSDC"),
        ([tardis(*ROWS).replace(str(START + 5) + "000", "1.72316E+15") * 2], "been rounded"),
        ([tardis(*ROWS, *[(9, "false", "bid", "n/a", 1)] * 4)], "4 of its lines are damaged"),
        ([lobster((0, 1, 7, 100, 10, 1))], "its name must have the date"),
        ([binance(*PLAIN), binance(PLAIN[1])], "book has its own trades"),
        ([tardis(*ROWS), TRADES.replace("BTC", "ETH")], "no trades of BTCPERPETUAL"),
        ([tardis(*ROWS), "time,close\n1,2\n"], "must be Tardis's `trades`"),
        ([tardis(*ROWS)] * 2, "a market twice"),
    ],
)
def test_a_file_that_cannot_be_played_is_refused_with_the_cause(contents, cause):
    with pytest.raises(FairfillError) as refusal:
        surveyed(MARKET, *contents)
    assert cause in str(refusal.value)


@pytest.mark.parametrize("content", [TRADES, binance(PLAIN[1]), "1704931200,1,2,3,4,1\n", ""])
def test_trades_alone_and_candles_are_left_to_the_reader_of_prices(content):
    (path := Path("prices")).write_text(content)
    assert book_in(MARKET, [path]) is None


def test_memory_does_not_grow_with_the_file():
    def peak(count):
        rows = [(n, "false", "bid", 90 + n % 9, n % 5) for n in range(10, count)]
        Path("book").write_text(tardis(*ROWS[:2], *rows))
        book = book_in(MARKET, [Path("book")])
        tracemalloc.start()
        book.survey(lambda done, total: None)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert book.count == count - 9
        return most

    assert peak(5_000) < 1.5 * peak(500)


def test_remembered_numbers_stay_right_and_few():
    doubles = Memo(lambda number: 2 * number)
    assert all(doubles[number] == 2 * number for number in range(CACHED_MAX + 2))
    assert doubles[0] == 0 and len(doubles) <= CACHED_MAX


@pytest.mark.parametrize("text", ["0", "100", "61824.5", "0.000000000000000001"])
def test_a_number_is_written_as_it_was_read(text):
    assert text_of(exact(text)) == text_of(-exact(text)) == text
