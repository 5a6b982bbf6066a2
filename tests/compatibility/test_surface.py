"""A program written against a release keeps working: today's surface holds all of the release's."""

import argparse
import copy
import json
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Literal

import msgspec
import pytest

import fairfill_client
from fairfill.cli import replay
from tests.compatibility.comparing import breaks
from tests.compatibility.python_names import describe, describe_client
from tests.compatibility.schemas import describe_schema
from tests.compatibility.surface import describe_commands, describe_parser, describe_surface

RELEASES = Path(__file__).parents[1] / "data" / "surface"
FIRST = json.loads((RELEASES / "dbd2272.json").read_text())


def test_today_holds_every_released_surface():
    today = describe_surface()
    for path in RELEASES.glob("*.json"):
        found = list(breaks(json.loads(path.read_text()), today))
        assert not found, "\n".join([f"these break {path.stem}:", *found])


@pytest.mark.parametrize("section", FIRST)
def test_losing_any_entry_is_a_break(section):
    assert FIRST[section]
    for name in FIRST[section]:
        rest = {key: value for key, value in FIRST[section].items() if key != name}
        assert list(breaks(FIRST[section], rest, section)) == [f"{section}: {name!r} is gone"]


def test_a_changed_limit_is_a_break():
    today = copy.deepcopy(FIRST)
    today["limits"]["public"]["depth_max"] = 500
    assert list(breaks(FIRST, today)) == ["limits > public > depth_max: was 1000, is 500"]


def test_a_change_to_the_real_build_is_found(monkeypatch):
    def add_arguments(parser, original=replay.add_arguments):
        original(parser)
        parser.add_argument("--rules", required=True)

    monkeypatch.setattr(replay, "add_arguments", add_arguments)
    monkeypatch.delattr(fairfill_client.Client, "get_block")
    assert list(breaks(FIRST["commands"], describe_commands())) == [
        "replay: now requires '--rules'"
    ]
    assert list(breaks(FIRST["client"], describe_client())) == [
        "fairfill_client.Client: '.get_block' is gone"
    ]


@pytest.mark.parametrize(
    ("today", "is_break"),
    [
        (lambda market, depth=5, *, since=None: 0, False),
        (lambda market, depth=5, limit=1, *, since=None, until=None: 0, False),
        (lambda market="A/B", depth=5, since=None: 0, False),
        (lambda market, *, since=None: 0, True),
        (lambda symbol, depth=5, *, since=None: 0, True),
        (lambda market, limit=1, depth=5, *, since=None: 0, True),
        (lambda market, *, depth=5, since=None: 0, True),
        (lambda market, /, depth=5, *, since=None: 0, True),
        (lambda market, depth=6, *, since=None: 0, True),
        (lambda market, depth, *, since=None: 0, True),
        (lambda market, depth=5, *, since=None, chain: 0, True),
    ],
)
def test_signatures(today, is_break):
    released = describe(lambda market, depth=5, *, since=None: 0)
    assert any(breaks(released, describe(today))) == is_break


def parser_with(*names, **options):
    parser = argparse.ArgumentParser()
    parser.add_argument(*names, **options)
    return describe_parser(parser)


@pytest.mark.parametrize(
    ("names", "changes", "is_break"),
    [
        (["-f", "--format", "--as"], {"choices": ["csv", "jsonl", "xml"]}, False),
        (["--format"], {}, True),
        (["-f", "--as"], {}, True),
        (["-f", "--format"], {"choices": ["csv"]}, True),
        (["-f", "--format"], {"default": "jsonl"}, True),
        (["-f", "--format"], {"required": True}, True),
        (["-f", "--format"], {"nargs": 2}, True),
    ],
)
def test_flags(names, changes, is_break):
    options = {"choices": ["csv", "jsonl"], "default": "csv"}
    released = parser_with("-f", "--format", **options)
    assert any(breaks(released, parser_with(*names, **options | changes))) == is_break


FIELDS = {
    "name": (str,),
    "side": (Literal["buy", "sell"], "buy"),
    "limit": (Annotated[int, msgspec.Meta(le=10)], 1),
}


def schema_with(changes, is_input):
    fields = [(name, *field) for name, field in (FIELDS | changes).items() if field]
    _, named = msgspec.json.schema_components([msgspec.defstruct("It", fields, kw_only=True)])
    return describe_schema(named["It"], is_input)


@pytest.mark.parametrize(
    ("changes", "breaks_input", "breaks_output"),
    [
        ({"note": (str, "")}, False, False),
        ({"side": (Literal["buy", "sell", "both"], "buy")}, False, False),
        ({"limit": (Annotated[int, msgspec.Meta(le=20)], 1)}, False, False),
        ({"note": (str,)}, True, False),
        ({"limit": (Annotated[int, msgspec.Meta(le=5)], 1)}, True, False),
        ({"limit": (Annotated[int, msgspec.Meta(ge=1, le=10)], 1)}, True, False),
        ({"limit": (Annotated[int, msgspec.Meta(le=10)], 2)}, True, False),
        ({"name": (Literal["ann"],)}, True, False),
        ({"name": (str, "")}, False, True),
        ({"name": (str | None,)}, False, True),
        ({"name": (int,)}, True, True),
        ({"side": (Literal["buy"], "buy")}, True, True),
        ({"side": None}, True, True),
    ],
)
def test_schemas(changes, breaks_input, breaks_output):
    for is_input, is_break in (True, breaks_input), (False, breaks_output):
        assert any(breaks(schema_with({}, is_input), schema_with(changes, is_input))) == is_break


def test_record_fields():
    class Released(msgspec.Struct):
        fee: Decimal

    class Grown(Released):
        rebate: Decimal | None = None

    class Retyped(msgspec.Struct):
        fee: float

    assert not any(breaks(describe(Released), describe(Grown)))
    assert list(breaks(describe(Released), describe(Retyped))) == [
        ".fee > types: 'Decimal' is gone"
    ]
