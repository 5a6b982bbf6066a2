"""The link between nodes, over real sockets."""

import asyncio
from contextlib import asynccontextmanager

import pytest

from fairfill.cluster import link
from fairfill.cluster.link import EndSession, Hello, Link
from tests.support.cluster import Relay

SECRET = bytes(range(32))


@asynccontextmanager
async def linked(follower_secret=SECRET):
    """Yields both ends, what each one's greeting came to, and the relay between them."""
    accepted = asyncio.Queue()
    server = await asyncio.start_server(lambda *ends: accepted.put_nowait(Link(*ends)), "127.0.0.1")
    async with server, Relay(server.sockets[0].getsockname()[1]) as relay:
        relay.recording = True
        follower = Link(*await asyncio.open_connection("127.0.0.1", relay.port))
        leader = await accepted.get()
        greetings = await asyncio.gather(
            leader.greet(SECRET, Hello("", "leader")),
            follower.greet(follower_secret, Hello("one", "gateway")),
            return_exceptions=True,
        )
        try:
            yield leader, follower, greetings, relay
        finally:
            leader.abort()
            follower.abort()


async def next_batch(end):
    while not (batch := await end.receive()):
        pass
    return batch


async def test_messages_arrive_in_order_and_the_secret_stays_home():
    async with linked() as (leader, follower, greetings, relay):
        assert greetings == [Hello("one", "gateway"), Hello("", "leader")]
        messages = [EndSession(mark) for mark in range(100)]
        for message in messages:
            follower.send(message)
        assert await next_batch(leader) == messages
        assert link.GREETING in relay.seen
        assert SECRET not in relay.seen


async def test_neither_end_accepts_another_terms_secret():
    async with linked(bytes(32)) as (_, _, greetings, _):
        assert [str(error) for error in greetings] == ["it does not have this term's secret"] * 2


async def test_a_node_of_another_version_is_refused():
    def as_an_older_leader(reader, writer):
        writer.write(b"fairfill link 1\n" + bytes(link.NONCE_BYTES))
        writer.close()

    async with await asyncio.start_server(as_an_older_leader, "127.0.0.1") as server:
        follower = Link(*await asyncio.open_connection(*server.sockets[0].getsockname()))
        with pytest.raises(link.OtherVersion, match="another version of fairfill"):
            await follower.greet(SECRET, Hello("one", "gateway"))
        follower.abort()


async def test_a_batch_that_comes_twice_is_refused():
    async with linked() as (leader, follower, _, _):
        follower.send(EndSession(1))
        await next_batch(leader)
        follower._sent -= 1
        follower.send(EndSession(1))
        with pytest.raises(ConnectionError):
            await next_batch(leader)


async def test_a_silent_link_is_dropped(monkeypatch):
    monkeypatch.setattr(link, "BEAT_SECONDS", 0.01)
    async with linked() as (leader, _, _, relay):
        relay.flowing.clear()
        with pytest.raises(ConnectionError):
            await next_batch(leader)
