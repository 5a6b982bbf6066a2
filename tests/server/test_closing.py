"""A connection that the node has closed, on a transport that sends nothing and a set clock."""

from unittest.mock import Mock

import pytest

from fairfill.server.admission import Admission
from fairfill.server.limits import Limits
from fairfill.server.metrics import Metrics
from fairfill.server.outbound import CLOSE_SECONDS, PATIENT_CLOSE_SECONDS, Writer
from fairfill.server.websocket import WebSocket, new_protocol
from tests.server.test_strangers import PING
from tests.simulation.loop import FakeClock, SteppedLoop


@pytest.fixture
def loop():
    with SteppedLoop(FakeClock(0), pytest.fail) as stepped:
        yield stepped


def stalled_and_closed(loop, **limits):
    """Returns a connection whose pongs went unread until it was closed, and what it wrote."""
    chosen, unsent = Limits(unsent_bytes_max=1_000, **limits), bytearray()
    port = Mock(writer=Writer(Metrics()), context=Mock(observers=[]))
    transport = Mock(
        write=unsent.extend,
        get_write_buffer_size=lambda: len(unsent),
        is_closing=lambda: False,
        get_extra_info=lambda name: ("127.0.0.2", 1),
    )
    seat = Admission(chosen).admit(transport)
    connection = WebSocket(port, transport, seat, new_protocol(1_000), b"101", lambda peer: Mock())
    for _ in range(3):
        connection.data_received(PING * 1_000)
        loop.step()
    assert unsent.endswith(b"\x03\xf5reading too slowly (unsent_bytes_max)")
    return connection, unsent


def test_pings_add_nothing_to_a_connection_that_is_closing(loop):
    connection, unsent = stalled_and_closed(loop)
    before = len(unsent)
    connection.data_received(PING * 1_000)
    assert len(unsent) == before


@pytest.mark.parametrize(
    ("shared", "seconds"), [(None, PATIENT_CLOSE_SECONDS), (2**20, CLOSE_SECONDS)]
)
def test_a_stalled_reader_has_time_to_learn_why_it_was_closed(loop, shared, seconds):
    connection, _ = stalled_and_closed(loop, address_unsent_bytes_max=shared)
    while not connection.transport.abort.called and loop.time() < 1_000:
        loop.step()
    assert loop.time() == seconds
