"""The fuzzers' targets on a seeded sample, and on what they have found. This needs no atheris."""

import json
from random import Random

import pytest

from fairfill.rpc import decoding
from tests.fuzz import targets
from tests.fuzz.corpus import CORPORA, mutate_json
from tests.fuzz.targets import TARGETS

GENESIS = {"assets": [{"symbol": "A", "precision": 0}], "accounts": [{"name": "ann"}]}


def scenario_expecting(expect):
    return f"{json.dumps(GENESIS)}\n{json.dumps({'time': 1, 'expect': expect})}".encode()


FOUND = {
    "a line break in a key of expect": ("scenario", scenario_expecting({"state": {"a\nb": 1}})),
    "a long value in expect": ("scenario", scenario_expecting({"fills": "x" * 2_000})),
    "a long key in expect": ("scenario", scenario_expecting({"x" * 2_000: 1})),
    "a line break in a symbol": ("genesis", json.dumps(GENESIS | {"faucet": {"\n": []}}).encode()),
}


@pytest.mark.parametrize("name", FOUND)
def test_what_was_found_is_now_refused_in_one_short_line(name):
    target, data = FOUND[name]
    TARGETS[target](data)


@pytest.mark.parametrize(
    ("name", "count"), [("request", 4_000), ("genesis", 800), ("scenario", 400)]
)
def test_mutated_inputs_are_run_or_refused(name, count):
    rng, corpus = Random(1), CORPORA[name]()
    for _ in range(count):
        data = rng.choice(corpus)
        if rng.random() < 0.15:
            at = rng.randrange(len(data))
            data = data[:at] + rng.randbytes(rng.randrange(3)) + data[at + rng.randrange(3) :]
        elif rng.random() < 0.8:
            data = mutate_json(data, rng) or data
        TARGETS[name](data)


def test_the_request_target_notices_an_exception_that_the_node_swallows(monkeypatch):
    monkeypatch.setattr(decoding, "read", lambda *_: 1 / 0)
    with pytest.raises(AssertionError, match="internal_error"):
        targets.request(b'{"id": 1, "method": "info"}')
