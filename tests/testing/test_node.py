"""The kit stages a market, and leaves nothing behind."""

import os
import socket
import subprocess
import sys
import tomllib
from decimal import Decimal
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from fairfill.testing import Node
from fairfill_client import Refused
from tests.support.inner_pytest import run_pytest

USERS_TESTS = """
import pytest

pytestmark = pytest.mark.fairfill(preset="spot", manual=True)

@pytest.mark.fairfill(preset="classroom")
def test_passes(fairfill_node):
    info = fairfill_node.client.info()
    assert info.manual_blocks and info.markets[0].quote == "EUR"

def test_fails(fairfill_node):
    assert False
"""


@pytest.fixture(scope="module")
def staged():
    with Node(manual=True) as node:
        yield node


def is_served(url):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", urlsplit(url).port)) == 0


def test_an_account_holds_exactly_what_is_given_or_else_the_faucets(staged):
    key = staged.account("ada", gold="70.5", SILVER=1)
    held = staged.client.get_account("ada")

    assert [held.free(symbol) for symbol in ("GOLD", "SILVER", "CORE")] == [Decimal("70.5"), 1, 0]
    assert staged.account("ada") == key != staged.account("bob")
    assert staged.client.get_account("bob").free("CORE") == 100_000
    with pytest.raises(ValueError, match="no asset is called TIN"):
        staged.account("ada", TIN=1)


def test_a_trade_goes_through_the_book_and_leaves_the_rest(staged):
    market = "GOLD/CORE"
    staged.book(market, bids=[(1, 1)])
    staged.book(market, bids=[(99, 1), (98, 2), (90, 3)], asks=[(101, 1), (110, 2)])
    for price, amount in ("95.55", None), (110, "0.5"), (90, None), (100, 7):
        staged.trade(market, price, amount)
        assert staged.client.get_ticker(market).last == Decimal(price)

    book = staged.client.get_book(market)
    assert (book.bids, [tuple(level) for level in book.asks]) == ([], [(110, Decimal("1.5"))])
    with pytest.raises(Refused, match="invalid_"):
        staged.book(market, asks=[("0", 1)])


@pytest.mark.parametrize(
    ("stage", "words"),
    [
        (lambda staged: staged.account("ada", GOLD=-1), "zero or more"),
        (lambda staged: staged.account("ada", GOLD="0.000000001"), "at most . decimals"),
        (lambda staged: staged.book("GOLD/CORE", [(5, 1)], [(6, 1), (5, 1)]), "below every ask"),
        (lambda staged: staged.book("GOLD/CORE", bids=("55", "10")), "a list of .price, amount"),
        (lambda staged: staged.trade("GOLD/CORE", "market"), "'market' is not a number"),
        (lambda staged: staged.trade("GOLDCORE", 1), "there are CORE/USD"),
    ],
)
def test_what_cannot_be_staged_as_given_is_an_error(staged, stage, words):
    with pytest.raises(ValueError, match=words):
        stage(staged)


def test_the_house_borrows_a_smartcoin_once_it_has_a_feed(staged):
    with pytest.raises(ValueError, match="first call feed"):
        staged.account("cy", USD=5)
    followed = staged.client.margin("USD")
    staged.feed("USD", "0.05")
    staged.account("cy", USD=5, RAIN=2)
    staged.book("CORE/USD", bids=[("0.049", 1000)])
    staged.trade("CORE/USD", "0.04")

    assert followed.live
    assert staged.client.get_account("cy").free("USD") == 5
    assert staged.client.get_ticker("CORE/USD").last == Decimal("0.04")


def test_only_advance_moves_a_manual_clock(staged):
    before = staged.client.info().time
    staged.account("dee", GOLD=1)
    staged.advance(1.5)

    assert staged.client.info().time == before + 1500
    with pytest.raises(TimeoutError, match=r"still gave \[\]"):
        staged.wait_until(list, timeout=0.02)


def test_a_restart_keeps_the_ports_and_the_chain(staged):
    staged.account("eve", GOLD=3)
    urls = staged.url, staged.binance_url
    staged.restart()
    staged.book("SILVER/CORE", asks=[(5, 1)])

    assert (staged.url, staged.binance_url) == urls and all(map(is_served, urls))
    assert staged.client.get_account("eve").free("GOLD") == 3
    assert staged.log.count("listening on") == 2


def test_traders_quote_from_the_start_and_a_flag_may_name_a_file_nearby(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mix.toml").write_text('[prices]\n"GOLD/CORE" = 77\n')
    Path("secrets.py").write_text("raise SystemExit")
    with Node(traders=True, flags="--mix mix.toml") as node:
        assert node.client.get_book("GOLD/CORE").mid == pytest.approx(77, rel=0.05)
        node.account("ada", USD=5)

    assert sorted(os.listdir()) == ["mix.toml", "secrets.py"]


def test_a_node_that_cannot_start_says_why():
    with pytest.raises(ValueError, match="no preset is called 'spott'"):
        Node("spott")
    for flags in "--data kept", ["--data=kept"]:
        with pytest.raises(ValueError, match="leave out --data"):
            Node(flags=flags)
    with pytest.raises(RuntimeError, match="unrecognized arguments"):
        Node(flags=["--nonsense"]).start()


def test_the_fixture_shows_the_log_of_a_failure_and_leaves_no_file(tmp_path):
    (tmp_path / "test_user.py").write_text(USERS_TESTS)
    (scratch := tmp_path / "scratch").mkdir()
    output = run_pytest(tmp_path, TMPDIR=str(scratch))

    assert "1 failed, 1 passed" in output, output
    url = output.partition("fairfill node log")[2].partition("listening on ")[2].split()[0]
    assert not is_served(url)
    assert list(scratch.iterdir()) == []


def test_a_node_ends_when_its_test_is_killed(staged, tmp_path):
    script = "from fairfill.testing import Node; n = Node().start(); print(n.url); input()"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    env = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-uc", script], env=env, **pipes) as test:
        url = test.stdout.readline().strip()
        assert is_served(url)
        test.kill()

    staged.wait_until(lambda: not is_served(url) and not list(tmp_path.iterdir()))


@pytest.mark.parametrize(
    ("module", "heavy"),
    [
        ("fairfill.pytest_plugin", {"fairfill.engine", "fairfill_client", "msgspec"}),
        ("fairfill.cli.serve", {"fairfill_client.client", "fairfill_client.records"}),
    ],
)
def test_an_import_stays_light(module, heavy):
    script = f"import sys, {module}; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())

    assert module in loaded and not heavy & loaded


def test_the_plugin_is_declared():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]

    assert project["entry-points"]["pytest11"] == {"fairfill": "fairfill.pytest_plugin"}
