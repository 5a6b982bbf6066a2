"""NautilusTrader, for data and for execution."""

import json
import subprocess
import sys
from contextlib import contextmanager

from tests.real_clients.market import open_orders, trade
from tests.support.node import eventually


@contextmanager
def bot(directory, mode):
    """Gives a function that returns what the bot has heard of one kind."""
    said, log = directory / f"{mode}.jsonl", directory / f"{mode}.log"
    said.touch()

    def heard(kind):
        assert process.poll() is None
        lines = said.read_text().split("\n")[:-1]
        return [line for line in map(json.loads, lines) if line["kind"] == kind]

    with log.open("w") as output:
        command = [sys.executable, "-m", "tests.real_clients.nautilus_bot", mode, said]
        process = subprocess.Popen(command, stdout=output, stderr=output)
    try:
        yield heard
    finally:
        process.kill()
        process.wait()
        print(log.read_text(), said.read_text())
    assert "[ERROR]" not in log.read_text()


async def test_it_gets_data_places_each_type_and_reconciles_after_a_restart(wire, tmp_path):
    with bot(tmp_path, "trade") as heard:

        def orders():
            return dict(sorted({order["id"]: order for order in heard("order")}.items()))

        def statuses():
            return " ".join(order["status"] for order in orders().values())

        placed = "FILLED FILLED EXPIRED ACCEPTED CANCELED ACCEPTED ACCEPTED ACCEPTED"
        await eventually(lambda: statuses() == placed, placed)
        await eventually(lambda: heard("bar") and heard("book") and heard("quote"), "market data")
        await wire.call("submit", ops=trade(110, spread=1))
        await eventually(lambda: statuses().split()[5] == "FILLED", "the stop to fill")
        await eventually(lambda: heard("bar")[-1]["close"] == 111, "its trade in a bar")
        await eventually(lambda: heard("book")[-1]["asks"] == [111], "the book to follow")
        assert (heard("trade")[-1]["price"], heard("quote")[-1]["bid"]) == (111, 109)
        assert len(heard("past bar")) >= 29
        before = orders()

    with bot(tmp_path, "watch") as heard:
        (started,) = await eventually(lambda: heard("started"), "the restart")

    def states(orders):
        return {order["id"]: (order["status"], order["filled"]) for order in orders}

    assert states(started["orders"]).items() >= states(before.values()).items()
    still_open = {order["id"] for order in started["orders"] if order["status"] == "ACCEPTED"}
    assert still_open == {order["client_id"] for order in await open_orders(wire)}
