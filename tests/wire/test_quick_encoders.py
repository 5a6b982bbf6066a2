"""Each quick encoder agrees with the general one beside it."""

from hashlib import sha256
from random import Random

import orjson
import pytest
from librt.strings import BytesWriter

from fairfill.chain.blocks import Block, Head
from fairfill.chain.execution import Execution
from fairfill.chain.json_array import PIECE_BYTES
from fairfill.chain.replay import end_block
from fairfill.engine import Engine
from fairfill.engine.numbers import PRECISION_MAX, format_amount
from fairfill.engine.operations import Register
from fairfill.engine.refusals import Refusal
from fairfill.engine.rules import BlockParams
from fairfill.files.genesis_file import genesis_from
from fairfill.history.topics import TRADES, BlockTopics
from fairfill.store.packing import encode, pack_pieces, unpack
from fairfill.wire import quick_json, quick_present
from fairfill.wire.event_json import decode_events, events_json
from fairfill.wire.reading import read_operation
from tests.support.random_ops import RandomFlow

EDGES = [edge + step for edge in (*(10**n for n in range(25)), 2**62, 2**63) for step in (-1, 0, 1)]


def written(write, *values):
    write(out := BytesWriter(), *values)
    return out.getvalue()


def ended(execution):
    header, pieces, block_hash = end_block(execution, Head(0, 0, 0, bytes(32)))
    body = unpack(pack_pieces(pieces), "the block")
    assert block_hash == sha256(body).digest()
    return header, body


def codes_of(results, events):
    places = {id(event): place for place, event in enumerate(events)}
    return [each.reason if type(each) is Refusal else places.get(id(each)) for each in results]


def assert_both_agree(encoder, *arguments):
    assert encoder(*arguments, quickly=True) == encoder(*arguments, quickly=False)


@pytest.mark.parametrize("seed", range(8))
def test_events_results_and_blocks_are_encoded_the_same_both_ways(seed):
    flow = RandomFlow(seed, as_node=True, wildness=0.1)
    engine = Engine(genesis_from(flow.genesis, "the flow"))
    for _ in range(60):
        time, wire_ops = flow.next_block()
        ops, events = list(map(read_operation, wire_ops)), []
        execution = Execution(engine, BlockParams(time), kept=events)
        parsed, outcomes = [], []
        for start in range(0, len(ops), 3):
            some = ops[start : start + 3]
            results = execution.run(some, encode(some) if start % 2 else b"")
            assert_both_agree(quick_present.results_json, engine.state, results)
            for op, result in zip(some, results, strict=True):
                if getattr(result, "parsed", True):
                    parsed.append(op)
                    outcomes.append(result)
        header, body = ended(execution)
        assert body == Block(header, parsed, codes_of(outcomes, events), events).body()
        assert decode_events(body.rpartition(b"\n")[2]) == events
        assert_both_agree(events_json, events)
        for market, trades in BlockTopics(1, time, events).by_channel[TRADES].items():
            market = engine.state.markets[market]
            assert_both_agree(quick_present.trades_json, market, trades, 1, time)


def test_a_block_of_many_pieces_is_whole():
    flow = RandomFlow(1)
    engine = Engine(genesis_from(flow.genesis, "the flow"))
    ops = [Register(f"account-{number}") for number in range(3_000)]
    execution = Execution(engine, BlockParams(flow.next_block()[0]), kept=(events := []))
    results = [execution.run([op])[0] for op in ops]
    header, body = ended(execution)
    assert len(body) > 3 * PIECE_BYTES
    assert body == Block(header, ops, codes_of(results, events), events).body()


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
