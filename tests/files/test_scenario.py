import gzip
import json

import pytest

from fairfill.engine.operations import Place
from fairfill.errors import FairfillError
from fairfill.files.expectations import first_difference
from fairfill.files.scenario import open_scenario

GENESIS = {"time": 1_000, "assets": [{"symbol": s, "precision": 1} for s in ("GOLD", "CORE")]}
ORDER = {"account": "ann", "market": "GOLD/CORE", "side": "sell", "price": "1.5", "amount": "10"}
LINES = [{"genesis": GENESIS}, {"time": 2_000, "ops": [{"op": "place", **ORDER}]}, {"time": 3_000}]
TEXT = "\n".join(map(json.dumps, LINES))
AS_PEOPLE_SAVE = {
    "clean": TEXT.encode(),
    "gzip": gzip.compress(TEXT.encode(), mtime=0),
    "BOM": TEXT.encode("utf-8-sig"),
    "UTF-16": TEXT.encode("utf-16"),
    "CR": TEXT.replace("\n", "\r").encode(),
    "CRLF": f"{TEXT}\n".replace("\n", "\r\n").encode(),
    "blank lines": f"\n{TEXT}\n".replace("\n", "\n \n").encode(),
    "numbers for strings": TEXT.replace('"1.5"', "1.5").replace('"10"', "10").encode(),
    "strings for numbers": TEXT.replace("2000", '"2000"').encode(),
    "upper case": TEXT.upper().replace("ANN", "ann").encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "s.jsonl").write_bytes(data)
        with open_scenario(tmp_path / "s.jsonl") as (genesis, blocks):
            return genesis, list(blocks)

    return read


@pytest.mark.parametrize("saved", AS_PEOPLE_SAVE)
def test_a_scenario_reads_the_same(read, saved):
    genesis, blocks = read(AS_PEOPLE_SAVE[saved])
    assert genesis == read(TEXT.encode())[0]
    assert [(block.time, block.ops) for block in blocks] == [(2_000, [Place(**ORDER)]), (3_000, [])]


@pytest.mark.parametrize(
    ("data", "complaint"),
    [
        (b"\n", "s.jsonl is empty"),
        (b'{\n "assets": []\n}', "line 1: .* each object must stand on one line"),
        (b'{"assets": [], "assets": []}', "line 1: the key 'assets' is given twice"),
        (TEXT.replace('"side"', '"price": "9", "side"').encode(), "line 2: the key 'price' is"),
        (
            TEXT.replace('"ops"', '"ops":[],"ops"').replace(" ", "").encode(),
            "line 2: the key 'ops'",
        ),
        (TEXT.replace("3000", "1500").encode(), "line 3: time 1500 is before 2000"),
        (TEXT.replace('"ops"', '"opps"').encode(), "line 2: unknown field 'opps'; did you mean"),
        (f"\n{TEXT[:-1]}".encode(), "line 4: not one JSON object"),
        (AS_PEOPLE_SAVE["gzip"][:-20], "cannot read .*s.jsonl"),
    ],
    ids=[
        "empty",
        "indented",
        "genesis key twice",
        "key twice",
        "compact",
        "time goes back",
        "misspelled",
        "cut short",
        "gzip cut short",
    ],
)
def test_a_mistake_is_named_with_its_line(read, data, complaint):
    with pytest.raises(FairfillError, match=complaint):
        read(data)


def test_a_misspelled_operation_is_refused_alone(read):
    _, (block, _) = read(TEXT.replace("place", "plase").encode())
    assert block.ops[0].message == "no operation is called 'plase'; did you mean 'place'?"


def test_expectations_compare_amounts_by_value_and_name_the_first_difference():
    got = {"ann": {"GOLD": "5.00", "CORE": "1"}}
    assert first_difference(got, {"ann": {"gold": 5, "CORE": "1.0"}}, "state") is None
    assert first_difference(got, {"ann": {"GOLD": 5}}, "state") == (
        'state.ann.CORE: got "1", want nothing'
    )


@pytest.mark.parametrize("amount", ["0.99999999999999999999", "1e-400", "100000000000000000001"])
def test_a_number_that_a_double_cannot_hold_is_refused(read, amount):
    _, (block, _) = read(TEXT.replace('"10"', amount).encode())
    assert block.ops[0].message == "amount: a number may have 15 digits; use a string"


def test_a_field_in_two_letter_cases_is_refused(read):
    _, (block, _) = read(TEXT.replace('"side"', '"PRICE": "9", "side"').encode())
    assert block.ops[0].message == "`price` is given twice"
