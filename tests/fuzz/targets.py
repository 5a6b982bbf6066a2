"""What the fuzzers run. Each takes bytes, and raises if they did more than earn a clear refusal."""

import math
import tempfile
from functools import cache
from pathlib import Path

import orjson
from msgspec.structs import replace

from fairfill.chain.creation import create_or_check_chain
from fairfill.chain.recovery import open_chain
from fairfill.engine import Engine
from fairfill.engine.genesis import TIME_MAX
from fairfill.engine.invariants import check_everything
from fairfill.errors import FairfillError
from fairfill.files.expectations import describe_state, first_difference
from fairfill.files.genesis_file import genesis_from, load_genesis, parse_genesis
from fairfill.files.scenario import open_scenario
from fairfill.rpc.connection import RpcConnection
from fairfill.sequencer.housekeeping import Retention
from fairfill.sequencer.leader import Leader
from fairfill.sequencer.role import Sealing
from fairfill.server.allowances import Allowance
from fairfill.server.context import Context, Settings
from fairfill.server.limits import Limits
from fairfill.server.outbound import Peer
from fairfill.store.packing import encode
from fairfill.verify.blocks import verify_chain
from fairfill.wire import present
from tests.simulation.disk import Disk, SimulatedStore
from tests.simulation.loop import FakeClock, SteppedLoop
from tests.support.node import key_of, with_keys
from tests.support.random_ops import START, RandomFlow

FLOW_SEED = 1
REQUESTS_PER_NODE = 300


def check_refusal(error):
    """One line, which any terminal can show."""
    assert str(error).isprintable(), repr(str(error))
    assert len(str(error)) < 1_000, str(error)


@cache
def _scratch():
    return tempfile.TemporaryDirectory()


def _written(name, data):
    (path := Path(_scratch().name, name)).write_bytes(data)
    return path


def genesis(data):
    for name in ("genesis.json", "genesis.toml"):
        try:
            given = load_genesis(_written(name, data))
        except FairfillError as error:
            check_refusal(error)
            continue
        assert parse_genesis(encode(given).decode(), "stored.json") == given
        engine = Engine(replace(given, time=given.time or 0))
        engine.run_block(engine.state.now + 10**7, [])
        check_everything(engine.state)


def scenario(data):
    try:
        with open_scenario(_written("scenario.jsonl", data)) as (given, lines):
            engine, blocks = Engine(given), list(lines)
        for block in blocks:
            results, events = engine.run_block(block.time, block.ops)
            state = engine.state
            outcome = {"fills": present.fill_rows(state, events), "state": describe_state(state)}
            orjson.dumps([outcome, present.results(state, results)])
            for part, want in (block.expect or {}).items():
                check_refusal(first_difference(outcome.get(part.lower()), want, part))
        check_everything(engine.state)
    except FairfillError as error:
        check_refusal(error)


@cache
def _node_genesis():
    return genesis_from(with_keys(RandomFlow(FLOW_SEED).genesis), "the fuzzer's genesis")


class Node(Peer):
    """A node with manual blocks, and one connection that holds every account."""

    def __init__(self):
        self.loop = SteppedLoop(FakeClock(START), self.fail)
        self.store = SimulatedStore(Disk(lambda connection: None), lambda: 0, lambda: 0)
        self.frames, self.replies, self.failures = [], [], []
        self._run(self._start())

    async def _start(self):
        await create_or_check_chain(self.store, _node_genesis(), Path(), START)
        chain, sealing = await open_chain(self.store), Sealing(700, manual=True)
        self.leader = Leader(chain, sealing, Retention(), self.loop.clock)
        self.rpc = RpcConnection(Context(Settings(), self.leader), Allowance(Limits()), self)
        for account in chain.state.accounts:
            self.rpc.session.login(account, key_of(account))

    def _run(self, work):
        with self.loop:
            self.loop.alive = True
            task = self.loop.create_task(work)
            # While a request is queued, the timer that watches its deadline never ends.
            while (due := self.loop.due()) == self.loop.time() or (
                due < math.inf and not (task.done() and self._waits())
            ):
                self.loop.step()
            task.result()

    def _waits(self):
        return self.leader.queued() > 0

    def request(self, frame):
        self.frames.append(frame)
        self.replies.clear()
        try:
            self._run(self._receive(frame))
            if self.leader.queued():
                self._run(self._advance(min(TIME_MAX, self.leader.chain.head.time + 700)))
            assert not self.failures, self.failures
            assert not self.rpc.inbox
            assert len(self.replies) == 1 or (not self.replies and _is_notification(frame))
        except BaseException as error:
            error.add_note(f"the node's frames so far: {self.frames}")
            raise

    async def _receive(self, frame):
        self.rpc.receive([frame])

    async def _advance(self, time):
        await self.leader.sequencer.seal(lambda last: time, None)

    def finish(self):
        """All that was let into a block must be read back and run the same."""
        self.leader.chain.history.write_with_next_block()
        self._run(self._advance(self.leader.chain.head.time))
        self._run(self.leader.housekeeper.snapshot(in_background=False))
        self._run(verify_chain(self.store))

    # The connection, as `Rpc` sees it.

    def send(self, data):
        message = orjson.loads(data)
        if "id" in message:
            self.replies.append(message)
        if "error" in message and message["error"]["data"]["reason"] in BUG_REASONS:
            self.fail(message)

    def fail(self, why, is_bug=False):
        self.failures.append(why)

    async def drained(self):
        pass


BUG_REASONS = ("internal_error", "store_error", "outcome_unknown", "shutting_down")
_nodes = []


def _is_notification(frame):
    return "id" not in orjson.loads(frame)


def request(data):
    """A node lasts for many inputs, so that later ones meet a book, positions and history."""
    if not _nodes:
        _nodes.append(Node())
    node = _nodes.pop()
    node.request(data)
    if len(node.frames) < REQUESTS_PER_NODE:
        _nodes.append(node)
    else:
        node.finish()


TARGETS = {"request": request, "genesis": genesis, "scenario": scenario}
