import pytest

from fairfill.engine.genesis import Genesis, checked
from fairfill.engine.refusals import Malformed
from fairfill.wire.reading import read

CORE = {"symbol": "core", "precision": 2}
USD = {"symbol": "USD", "precision": 4, "backing": "core", "issuer": "mint", "feeders": ["mint"]}
MARKET = {"base": "core", "quote": "usd"}
MINT = {"name": "mint"}


def check(**parts):
    return checked(read({"assets": [CORE, USD], "accounts": [MINT]} | parts, Genesis))


def test_defaults_are_filled_in_and_checking_again_changes_nothing():
    genesis = check(
        assets=[CORE, USD | {"maintenance_ratio": "2"}],
        markets=[MARKET],
        accounts=[MINT | {"balances": {"Core": "1.5"}, "key": "k" * 16}],
        faucet={"core": "1"},
    )
    core, usd = genesis.assets
    assert (core.symbol, core.taker_fee, core.squeeze_ratio) == ("CORE", "0", None)
    assert (usd.backing, usd.initial_ratio, usd.settle_delay) == ("CORE", "2", 86_400)
    assert (genesis.markets[0].quote, genesis.markets[0].rounding) == ("USD", "bsip35")
    assert (genesis.accounts[0].balances, genesis.faucet) == ({"CORE": "1.5"}, {"CORE": "1"})
    assert checked(genesis) == genesis


def usd(**fields):
    return {"assets": [CORE, USD | fields]}


@pytest.mark.parametrize(
    ("parts", "complaint"),
    [
        ({"assets": []}, "assets: list 1 to 1000 assets"),
        (usd(symbol="Core"), "assets[1].symbol: Core is listed twice"),
        (usd(symbol="A/B"), "assets[1].symbol: 'A/B' is not 1 to 64"),
        (usd(backing="CORN"), "assets[1].backing: no asset is called 'CORN'; did you mean 'CORE'?"),
        (usd(backing="USD"), "assets[1].backing: USD ends up backing itself"),
        (usd(backing=None), "assets[1].feeders: only an asset with `backing` has this"),
        (usd(issuer=None), "assets[1]: a smartcoin, or an asset with fees, needs an `issuer`"),
        ({"assets": [CORE | {"maker_fee": "0.1"}]}, "assets[0]: a smartcoin, or an asset with"),
        (usd(issuer="zoe"), "assets[1].issuer: no account is called 'zoe'"),
        (usd(feeders=[]), "assets[1]: a smartcoin needs `feeders`"),
        (usd(feeders=["mint", "mint"], min_feeds=2), "assets[1].min_feeds: is more than"),
        (usd(taker_fee="1.01"), "assets[1].taker_fee: must be from 0 to 1"),
        (usd(settle_offset="1%"), "assets[1].settle_offset: '1%' is not a plain"),
        (usd(squeeze_ratio="1"), "assets[1].squeeze_ratio: must exceed 1"),
        (usd(squeeze_ratio="1.76"), "assets[1].squeeze_ratio: may not exceed maintenance_ratio"),
        (usd(prediction=True), "assets[1].backing: a prediction market needs the same precision"),
        ({"markets": [MARKET | {"quote": "CORE"}]}, "markets[0]: base and quote must differ"),
        ({"markets": [MARKET, {"base": "USD", "quote": "CORE"}]}, "markets[1]: USD and CORE alr"),
        ({"markets": [MARKET | {"rounding": "cap4"}]}, "markets[0].rounding: a smartcoin's"),
        ({"accounts": [MINT, MINT]}, "accounts[1].name: mint is listed twice"),
        ({"accounts": [MINT | {"key": "short"}]}, "accounts[0].key: must have 16 to 256"),
        (
            {"accounts": [MINT | {"key": "k" * 16}, {"name": "zoe", "key": "k" * 16}]},
            "accounts[1].key: another account has the same key",
        ),
        ({"faucet": {"USD": "1"}}, "faucet.USD: a smartcoin exists only as debt"),
        ({"faucet": {"core": "1", "CORE": "1"}}, "faucet.CORE: is listed twice"),
        (
            {
                "accounts": [MINT | {"balances": {"CORE": "50000000000000000"}}],
                "faucet": {"CORE": "50000000000000000"},
            },
            "faucet.CORE: the asset's supply would reach 2^63 units",
        ),
    ],
)
def test_a_mistake_is_named_with_its_place(parts, complaint):
    with pytest.raises(Malformed) as caught:
        check(**parts)
    assert caught.value.reason == "invalid_genesis"
    assert caught.value.message.startswith(complaint)
