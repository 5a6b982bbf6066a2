import json

import pytest

from fairfill.errors import FairfillError
from fairfill.files.genesis_file import load_genesis, parse_genesis

CLEAN = {
    "assets": [{"symbol": "GOLD", "precision": 2}, {"symbol": "CORE", "precision": 0}],
    "markets": [{"base": "GOLD", "quote": "CORE", "rounding": "cap4"}],
    "accounts": [{"name": "alice", "balances": {"GOLD": "10.5"}}],
}
JSON = json.dumps(CLEAN, indent=1)
TOML = """
[[assets]]
symbol = "GOLD"
precision = 2
[[assets]]
symbol = "CORE"
precision = 0
[[markets]]
base = "GOLD"
quote = "CORE"
rounding = "cap4"
[[accounts]]
name = "alice"
balances = { GOLD = "10.5" }
"""
AS_PEOPLE_SAVE = {
    "clean": str.encode,
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "blank lines": lambda text: f"\n{text}\n".replace("\n", "\n \n").encode(),
    "numbers for strings": lambda text: text.replace('"10.5"', "10.50").encode(),
    "strings for numbers": lambda text: text.replace(" 2", ' "2"').encode(),
    "lower case": lambda text: text.lower().encode(),
    "upper case": lambda text: text.upper().replace("ALICE", "alice").encode(),
}


@pytest.mark.parametrize("saved", AS_PEOPLE_SAVE)
@pytest.mark.parametrize(
    ("name", "text"),
    [("g.json", JSON), ("g.json", f'{{"genesis": {JSON}}}'), ("G.TOML", TOML)],
    ids=["json", "wrapped", "toml"],
)
def test_a_genesis_reads_the_same(name, text, saved, tmp_path):
    (tmp_path / name).write_bytes(AS_PEOPLE_SAVE[saved](text))
    genesis = load_genesis(tmp_path / name)
    assert genesis == parse_genesis(JSON, "g.json")
    assert genesis.accounts[0].balances == {"GOLD": "10.5"}


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [
        (
            "precision = 0",
            "precison = 0",
            "assets[1]: unknown field 'precison'; did you mean 'prec",
        ),
        (
            'quote = "CORE"',
            'quote = "COER"',
            "quote: no asset is called 'COER'; did you mean 'CORE",
        ),
        ('"cap4"', '"cap5"', "markets[0].rounding: 'cap5' is not one of bsip35, cap4; did you"),
        ("precision = 2", "precision = 13", "assets[0].precision: must be at most 12"),
        ("precision = 2", "", "assets[0]: `precision` is missing"),
        ("precision = 2", "precision = 2\nPrecision = 3", "assets[0]: `precision` is given twice"),
        ('"10.5"', '"10.555"', "accounts[0].balances.GOLD: "),
        (
            '"10.5"',
            "1234567890123456.5",
            "balances.GOLD: a number may have 15 digits; use a string",
        ),
        ('"10.5"', "0.99999999999999999999", "accounts[0].balances.GOLD: a number may have 15"),
        ('"10.5"', '{ X = "1" }', "accounts[0].balances.GOLD: must be a string; in TOML, a name"),
        (
            "precision = 2",
            "precision = 1970-01-02",
            "assets[0].precision: must be a whole number; in",
        ),
        ('"10.5"', "nan", "accounts[0].balances.GOLD: "),
        ('name = "alice"', "name = alice", "not valid TOML: Invalid value (at line 13, column 8)"),
    ],
)
def test_a_mistake_is_named_with_its_place(right, wrong, complaint):
    with pytest.raises(FairfillError, match=r"^g\.toml: ") as caught:
        parse_genesis(TOML.replace(right, wrong), "g.toml")
    assert complaint in str(caught.value)


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (JSON.replace('"10.5"', '"1", "GOLD": "2"').encode(), "the key 'GOLD' is given twice"),
        (TOML.encode(), "name a TOML file .toml"),
        (b'{"assets": "caf\xe9"}', "not UTF-8 text; save it as UTF-8"),
        (b"[" * 100_000, "not valid JSON"),
        (b"[]", "must be an object"),
    ],
    ids=["repeated key", "TOML", "Latin-1", "deep", "list"],
)
def test_bad_json_is_named(data, complaint, tmp_path):
    (tmp_path / "g.json").write_bytes(data)
    with pytest.raises(FairfillError, match=complaint):
        load_genesis(tmp_path / "g.json")


def test_a_missing_file_is_named(tmp_path):
    path = tmp_path / "g.json"
    with pytest.raises(FairfillError, match=r"cannot read .*g\.json: No such file"):
        load_genesis(path)
