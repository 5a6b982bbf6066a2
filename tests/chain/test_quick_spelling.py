"""Each quick spelling agrees with the general one beside it."""

from random import Random

import orjson
import pytest
from librt.strings import BytesWriter

from fairfill.chain.blocks import Head
from fairfill.chain.execution import Execution
from fairfill.chain.replay import end_block
from fairfill.engine import Engine
from fairfill.engine.numbers import PRECISION_MAX, format_amount
from fairfill.engine.rules import BlockParams
from fairfill.files.genesis_file import genesis_from
from fairfill.store.packing import encode
from fairfill.wire import present, quick_json
from fairfill.wire.event_json import decode_events, event_json
from fairfill.wire.reading import read_operation
from tests.support.random_ops import RandomFlow

EDGES = [edge + step for edge in (*(10**n for n in range(25)), 2**62, 2**63) for step in (-1, 0, 1)]


def written(write, *values):
    write(out := BytesWriter(), *values)
    return out.getvalue()


@pytest.mark.parametrize("seed", range(8))
def test_events_results_and_blocks_are_spelled_the_same_both_ways(seed):
    flow = RandomFlow(seed, sessions=True, wildness=0.1)
    engine = Engine(genesis_from(flow.genesis, "the flow"))
    for _ in range(60):
        time, wire_ops = flow.next_block()
        ops, execution = list(map(read_operation, wire_ops)), Execution(engine, BlockParams(time))
        for start in range(0, len(ops), 3):
            some = ops[start : start + 3]
            results = execution.run(some, encode(some) if start % 2 else b"")
            general = present.encoded_results(engine.state, results, quickly=False)
            assert present.encoded_results(engine.state, results, quickly=True) == general
        block, body = end_block(execution, Head(0, 0, 0, bytes(32)))
        assert body == block.body()
        assert decode_events(body.rpartition(b"\n")[2]) == block.events
        for event in block.events:
            assert event_json(event, quickly=True) == event_json(event, quickly=False)


def test_numbers_of_every_length_are_written_as_python_writes_them():
    random = Random(1)
    for number in [*EDGES, *(random.getrandbits(random.randrange(70)) for _ in range(500))]:
        for signed in (number, -number):
            assert written(quick_json.write_int, signed) == b"%d" % signed
        for precision in range(PRECISION_MAX + 1):
            general = orjson.dumps(format_amount(number, precision))
            assert written(quick_json.write_amount, number, precision) == general


def test_text_that_needs_escapes_is_written_as_the_general_encoder_writes_it():
    for character in [*map(chr, range(300)), "\u2028", "\N{GRINNING FACE}"]:
        assert written(quick_json.write_text, f"a{character}b") == encode(f"a{character}b")
