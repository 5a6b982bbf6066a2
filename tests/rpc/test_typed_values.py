"""Values on the wire that are easy to misread, or dear to explain."""

import json

import pytest

from fairfill.rpc.decoding import decode_any
from fairfill.wire.reading import HINTS_MAX, read_operation
from tests.support.node import NodeProcess, Wire, eventually, small_genesis

LONG_NUMBERS = ["0.99999999999999999999", "1.00000000000000001", "1e-400", "100000000000000000001"]


async def test_a_long_number_moves_nothing_and_only_the_first_mistakes_get_hints(tmp_path):
    pay = '{"op": "transfer", "account": "alice", "to": "bob", "asset": "GOLD", "amount": %s}'
    ops = [pay % number for number in [*LONG_NUMBERS, "1.000000000000000000000"]]
    ops.append('{"op": "cancel", "account": "alice", "order_id": 0.99999999999999999999}')
    with NodeProcess(tmp_path, "--block-ms", 5, genesis=small_genesis()) as node:
        async with Wire(node.url, "alice") as wire:
            params = f'{{"ops": [{", ".join(ops)}]}}'
            await wire.socket.send(f'{{"id": "raw", "method": "submit", "params": {params}}}')
            (reply,) = await eventually(lambda: wire.messages)
            misspelt = await wire.call("submit", ops=[{"op": "plase"}] * 1000)
    reasons = [result.get("reason") for result in reply["result"]["results"]]
    assert reasons == [*["invalid_amount"] * 4, None, "invalid_field"]
    assert json.dumps(misspelt).count("did you mean 'place'") == HINTS_MAX


@pytest.mark.parametrize("number", LONG_NUMBERS)
def test_an_id_comes_back_with_its_value(number):
    request_id, _, _ = decode_any(b'{"id": %b, "method": "info"}' % number.encode())
    assert request_id.lower() == number.encode()


@pytest.mark.parametrize("field", ["stop_price", "stopPrice", "triggerPrice"])
def test_another_venues_name_for_a_stop_is_not_taken_for_the_price(field):
    refusal = read_operation({"op": "place", field: "90"})
    assert refusal.message.endswith("did you mean 'stop_loss' or 'take_profit'?")
