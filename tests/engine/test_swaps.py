import pytest

from fairfill.engine.events import Swapped, Traded
from tests.engine.desk import PURSE, Desk

PATH = ["USD", "CORE", "GOLD"]


@pytest.fixture
def desk():
    """100 CORE at 2 USD from Alice, and 30 GOLD at 3 CORE from Bob, listed the other way round."""
    desk = Desk(
        assets=[{"symbol": symbol, "precision": 0} for symbol in PATH],
        markets=[
            {"base": "CORE", "quote": "USD", "rounding": "cap4"},
            {"base": "CORE", "quote": "GOLD", "rounding": "cap4"},
            {"base": "GOLD", "quote": "USD"},
        ],
    )
    desk.sell("alice", 100, at=2)
    desk.spend("bob", 30, at="1/3", market="CORE/GOLD")
    return desk


@pytest.mark.parametrize(
    "size", [{"send": "60", "min_receive": "10"}, {"receive": "10", "max_send": "60"}]
)
def test_both_kinds_list_their_hops_in_path_order(desk, size):
    outcome = desk.do("swap", "carol", path=PATH, to="mint", **size)
    assert outcome.trades == [("carol", 60, "alice", 30), ("carol", 30, "bob", 10)]
    assert outcome.result == Swapped("carol", "mint", tuple(PATH), 60, 10)
    assert [desk.free("carol", symbol) - PURSE for symbol in PATH] == [-60, 0, 0]
    assert desk.free("mint", "GOLD") == 10
    assert {trade.taker_kind for trade in outcome.of(Traded)} == {"swap"}


def test_the_sender_needs_none_of_the_assets_between_nor_all_of_max_send(desk):
    desk.do("transfer", "carol", to="mint", asset="USD", amount="60")
    too_much = desk.do("swap", "mint", path=PATH, receive="11", max_send="1000")
    assert too_much.verdict == "insufficient_balance"
    assert desk.do("swap", "mint", path=PATH, receive="10", max_send="1000").verdict == "ok"


@pytest.mark.parametrize(
    ("fields", "reason"),
    [
        ({"send": "60", "min_receive": "11"}, "under_min_receive"),
        ({"receive": "10", "max_send": "59"}, "over_max_send"),
        ({"send": "190", "min_receive": "1"}, "book_too_thin"),
        ({"receive": "31", "max_send": "999"}, "book_too_thin"),
        ({"send": "5", "min_receive": "1"}, "swap_too_small"),
        ({"send": str(PURSE + 1), "min_receive": "1"}, "insufficient_balance"),
        ({"send": "60"}, "invalid_size"),
        ({"send": "60", "min_receive": "1", "max_send": "60"}, "invalid_size"),
        ({"send": "6", "min_receive": "1", "path": ["USD"]}, "invalid_path"),
        ({"send": "6", "min_receive": "1", "path": ["USD", "CORE", "usd"]}, "invalid_path"),
        ({"send": "6", "min_receive": "1", "path": ["USD", "GOLD"]}, "no_swap_market"),
    ],
)
def test_a_refused_swap_leaves_every_book_as_it_was(desk, fields, reason):
    assert desk.do("swap", "carol", **{"path": PATH} | fields).verdict == reason


def test_a_path_has_at_most_six_books():
    symbols = list("ABCDEFGH")
    pairs = list(zip(symbols[1:], symbols, strict=False))
    desk = Desk(
        assets=[{"symbol": symbol, "precision": 0} for symbol in symbols],
        markets=[{"base": base, "quote": quote, "rounding": "cap4"} for base, quote in pairs],
    )
    for base, quote in pairs:
        desk.sell("alice", 1_000, at=2, market=f"{base}/{quote}")
    assert desk.do("swap", "bob", path=symbols, receive=1, max_send=999).verdict == "invalid_path"
    assert desk.do("swap", "bob", path=symbols[:7], receive=1, max_send=999).result.sent == 64


def test_a_receive_swap_may_overpay_by_more_than_one_percent():
    desk = Desk("cap4")
    desk.sell("alice", 100, at="3/2")
    outcome = desk.do("swap", "bob", path=["USD", "CORE"], receive="1", max_send="2")
    assert outcome.trades == [("bob", 2, "alice", 1)]


def test_a_send_swap_gives_its_last_crumb_away():
    desk = Desk("cap4")
    desk.sell("alice", 10, at=2)
    swap = {"path": ["USD", "CORE"], "send": "23", "min_receive": "10"}
    assert desk.do("swap", "bob", **swap).verdict == "book_too_thin"
    desk.sell("carol", 10, at=5)
    assert desk.do("swap", "bob", **swap).trades == [
        ("bob", 20, "alice", 10),
        ("bob", 3, "carol", 0),
    ]
