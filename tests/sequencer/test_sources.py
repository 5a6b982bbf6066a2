"""Sources share blocks with clients, and cannot stop the node."""

from fairfill.engine.operations import Register
from fairfill.sequencer.requests import Submission
from fairfill.sequencer.role import Sealing
from fairfill.sequencer.sequencer import Sequencer
from fairfill.sequencer.sources import Source, SourceRequest
from fairfill.verify.blocks import verify_chain
from fairfill.wire.reading import read_operations
from tests.sequencer.conftest import START
from tests.simulation.loop import FakeClock
from tests.support.orders import sell


class Timetable(Source):
    def __init__(self, *entries):
        self.requests = [SourceRequest(self, START + ms, "one", **what) for ms, what in entries]

    def is_due(self, time):
        return bool(self.requests) and self.requests[0].arrived <= time

    def requests_until(self, time):
        due = [request for request in self.requests if request.arrived <= time]
        del self.requests[: len(due)]
        return due

    def observe(self, events):
        pass

    def unsaved(self):
        return {"left": str(len(self.requests))}


def ask(name):
    return read_operations([sell(5, 1, client_id=name)])


async def test_sources_and_clients_run_in_order_of_arrival(chain):
    clock = FakeClock(START + 50)
    sequencer = Sequencer(chain, Sealing(), clock)
    entries = [(ms, {"ops": ask(f"at{ms}")}) for ms in (40, 60, 500)]
    sequencer.sources.active.append(Timetable(*entries))
    sequencer.queue.submit(Submission(ask("client"), lambda answer: None))
    clock.seconds += 0.05
    await sequencer.seal_now()
    queue = chain.state.markets["GOLD/CORE"].asks.orders()
    assert [order.client_id for order in queue] == ["at40", "client", "at60"]
    assert await chain.store.notes() == {"left": "1"}


async def test_one_that_fails_inside_a_block_is_left_out(chain, caplog):
    def script(state):
        yield [Register("ghost")]
        raise ZeroDivisionError

    sequencer = Sequencer(chain, Sealing(manual=True))
    steady = Timetable((2, {"ops": ask("steady")}))
    sequencer.sources.active += [Timetable((1, {"script": script})), steady]
    await sequencer.seal(lambda last: last + 100, None)
    assert sequencer.sources.active == [steady] and "Timetable failed" in caplog.text
    assert "ghost" in chain.state.accounts and chain.state.accounts["alice"].order_count == 1
    assert (await verify_chain(chain.store)).last == 1
