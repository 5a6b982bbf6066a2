import re

import pytest
from msgspec.structs import replace

from fairfill.chain.creation import without_keys
from fairfill.cli import main
from fairfill.engine import Engine
from fairfill.engine.genesis import AccountSpec, AssetSpec, Genesis, MarketSpec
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
    uncommented = re.sub(r"(?m)^# (\w+ = )", r"\1", text)
    given, plain = (parse_genesis(t.encode(), "genesis.toml") for t in (uncommented, text))
    assert given != plain == replace(without_keys(given), time=None)


def test_it_shows_every_field(text):
    for spec in (Genesis, AssetSpec, MarketSpec, AccountSpec):
        for field in spec.__struct_fields__:
            assert re.search(rf"(?m)^(# )?{field} = |^\[+{field}\]", text), field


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
