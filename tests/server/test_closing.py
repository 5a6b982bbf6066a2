"""A connection that the node has closed, on a transport that sends nothing and a set clock."""

from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from fairfill.rpc.connection import CLOSE_SECONDS, PATIENT_CLOSE_SECONDS, Connections
from fairfill.server.allowances import Allowances
from fairfill.server.limits import Limits
from tests.server.test_strangers import PING

HANDSHAKE = (
    b"GET /ws HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\r\n"
)


def stalled_and_closed(**limits):
    """Returns a connection whose pongs went unread until it was closed, and what it wrote."""
    chosen, unsent = Limits(unsent_bytes_max=1_000, **limits), bytearray()
    context = SimpleNamespace(limits=chosen, allowances=Allowances(chosen))
    site = SimpleNamespace(answer=lambda request: None, is_own=lambda request: False)
    connection = Connections(context, site, Mock()).accept()
    connection.connection_made(
        Mock(
            write=unsent.extend,
            get_write_buffer_size=lambda: len(unsent),
            is_closing=lambda: False,
            get_extra_info=lambda name: ("127.0.0.2", 1),
        )
    )
    connection.data_received(HANDSHAKE)
    connection.data_received(PING * 1_000)
    assert unsent.endswith(b"\x03\xf5reading too slowly (unsent_bytes_max)")
    return connection, unsent


async def test_pings_add_nothing_to_a_connection_that_is_closing():
    connection, unsent = stalled_and_closed()
    before = len(unsent)
    connection.data_received(PING * 1_000)
    assert len(unsent) == before


@pytest.mark.parametrize(
    ("shared", "seconds"), [(None, PATIENT_CLOSE_SECONDS), (2**20, CLOSE_SECONDS)]
)
async def test_a_stalled_reader_has_time_to_learn_why_it_was_closed(shared, seconds):
    connection, _ = stalled_and_closed(address_unsent_bytes_max=shared)
    connection.check_alive(connection.closing_since + seconds - 1)
    assert not connection.transport.abort.called
    connection.check_alive(connection.closing_since + seconds + 1)
    assert connection.transport.abort.called
