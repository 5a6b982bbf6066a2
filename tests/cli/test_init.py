import re

import pytest
from msgspec.structs import replace

from fairfill.chain.creation import without_keys
from fairfill.cli import main
from fairfill.engine import Engine
from fairfill.engine.genesis import LIMIT_FIELDS, AccountSpec, AssetSpec, Genesis, MarketSpec
from fairfill.engine.operations import Place
from fairfill.files.genesis_file import load_genesis, parse_genesis


@pytest.fixture
def text(capsys):
    assert main(["init", "-"]) == 0
    return capsys.readouterr().out


def test_it_writes_a_genesis_that_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["init"]) == 0
    assert "fairfill serve --genesis genesis.toml" in capsys.readouterr().out
    genesis = load_genesis(tmp_path / "genesis.toml")
    assert "CORE/USD" in Engine(replace(genesis, time=0)).state.listed


def test_its_comments_show_the_true_defaults(text):
    examples = "|".join(LIMIT_FIELDS)
    uncommented = re.sub(rf"(?m)^# (?!{examples})(\w+ = )", r"\1", text)
    given, plain = (parse_genesis(t, "genesis.toml") for t in (uncommented, text))
    assert given != plain == replace(without_keys(given), time=None, operator=plain.operator)


def test_its_examples_of_limits_can_be_used(text):
    uncommented = re.sub(r"(?m)^# (\w+ = )", r"\1", text)
    assert parse_genesis(uncommented, "genesis.toml").markets[0].price_band == "5"


def test_no_market_takes_a_price_that_would_show_as_zero(text):
    engine = Engine(parse_genesis(text, "genesis.toml"))
    ops = [Place("alice", market, "sell", "0.000000004", "1") for market in engine.state.listed]
    assert {result.reason for result in engine.run_block(0, ops)[0]} == {"off_tick"}


def test_it_shows_every_field(text):
    for spec in (Genesis, AssetSpec, MarketSpec, AccountSpec):
        for field in spec.__struct_fields__:
            assert re.search(rf"(?m)^(# )?{field} = |^\[+{field}\]|^# `{field}`", text), field


@pytest.mark.parametrize(
    ("name", "complaint"),
    [
        ("mine.toml", "already exists"),
        ("new.json", "end its name in .toml"),
        ("no/a.toml", "cannot"),
    ],
)
def test_it_never_overwrites_and_says_why(tmp_path, capsys, name, complaint):
    (tmp_path / "mine.toml").write_text("mine")
    assert main(["init", str(tmp_path / name)]) == 1
    assert complaint in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
