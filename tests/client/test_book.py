from decimal import Decimal
from fractions import Fraction
from zlib import crc32

import pytest

from fairfill_client import Book, OutOfSync


def message(height, holds, *, prev=0, bids=(), asks=(), calls=None):
    checksum = sum(crc32(level.encode()) for level in holds.split()) % 2**32
    sides = {"bids": bids, "asks": asks, "calls": calls}
    return {"height": height, "prev": prev, "checksum": checksum, **sides}


@pytest.fixture
def book():
    book = Book()
    bids, asks = [["10.00000000", "1"], ["0.00000001", "2"]], [["11.00000000", "3"]]
    book.reset(message(5, "b:10.00000000:1 b:0.00000001:2 a:11.00000000:3", bids=bids, asks=asks))
    return book


def test_changes_add_replace_and_remove_levels(book):
    book.apply(
        message(
            7,
            "b:9.00000000:4 b:0.00000001:2 a:11.00000000:5",
            prev=5,
            bids=[["10.00000000", "0"], ["9.00000000", "4"]],
            asks=[["11.00000000", "5"]],
            calls={"side": "sell", "price": "11.00000000", "size": "2"},
        )
    )

    assert (book.bids, book.asks) == ([(9, 4), (Decimal("1E-8"), 2)], [(11, 5)])
    assert (book.best_bid.price, book.best_ask.price, book.mid) == (9, 11, Fraction(10))
    assert (book.height, book.calls.size) == (7, 2)


@pytest.mark.parametrize(
    ("bad", "why"),
    [
        (message(7, "b:10.00000000:1 b:0.00000001:2 a:11.00000000:3", prev=6), "missed block 6"),
        (message(7, "a:11.00000000:3", prev=5), "checksum failed at block 7"),
    ],
)
def test_a_book_that_may_be_wrong_cannot_be_read_until_the_next_snapshot(book, bad, why):
    with pytest.raises(OutOfSync, match=why):
        book.apply(bad)

    assert not book.synced
    for view in ("bids", "asks", "best_bid", "best_ask", "mid", "calls"):
        with pytest.raises(OutOfSync, match=why):
            getattr(book, view)
    book.reset(message(9, ""))
    assert (book.bids, book.best_ask, book.mid) == ([], None, None)
