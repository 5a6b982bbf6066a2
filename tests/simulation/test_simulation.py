import os
import subprocess
import sys
from collections import Counter
from functools import partial
from pathlib import Path

import pytest

from fairfill.chain import recovery
from fairfill.chain.chain import Chain
from fairfill.chain.credentials import JOIN_CODE, Credentials
from fairfill.chain.receipts import Receipts
from fairfill.engine import snapshot
from fairfill.rpc import decoding
from fairfill.sequencer import sequencer
from fairfill.sequencer.queue import RequestQueue
from fairfill.sequencer.requests import SHUTTING_DOWN
from fairfill.server.method import NativeMethod
from fairfill.server.methods import METHODS, history
from fairfill.store.base import Store
from fairfill.store.sqlite import SqliteStore
from fairfill.streams.hub import Hub
from tests.simulation.model import Wrong
from tests.simulation.world import simulate


def test_no_seed_breaks_a_promise():
    exercised = (
        *("failed writes", "clean stops", "pruned chains", "views compared", "resumes", "too_old"),
        *("outcome_unknown", "shutting_down", "deadline_passed", "get_block", "get_order"),
        *("get_trades", "get_fills", "get_orders", "get_candles"),
        *("set_key", "set_registration", "old keys tried", "wrong_code", "registration_closed"),
    )
    totals = Counter()
    # Any change to the flow changes every seed, and a few of these are rare.
    for seed in range(200):
        counts = simulate(seed)
        assert counts["operations"] >= 200
        assert counts["crashes"] >= 1
        totals += counts
        if seed >= 49 and all(totals[what] for what in exercised):
            break
    assert [what for what in exercised if not totals[what]] == []


def test_a_seed_replays_byte_for_byte_in_another_process():
    program = "from tests.simulation.world import simulate; print(simulate(7), simulate(8))"
    replayed = subprocess.run(
        [sys.executable, "-c", program],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"PYTHONHASHSEED": "1"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert replayed.stdout == f"{simulate(7)} {simulate(8)}\n"


def replace_in_queue(patch, method):
    """A compiled class cannot be patched, so the sequencer gets a stand-in for its queue."""

    def stand_in(*arguments):
        queue = RequestQueue(*arguments)

        class StandIn:
            def __getattr__(self, name):
                return partial(method, queue) if name == method.__name__ else getattr(queue, name)

            def __setattr__(self, name, value):
                setattr(queue, name, value)

        return StandIn()

    patch(sequencer, "RequestQueue", stand_in)


def reply_before_the_commit(patch):
    def fill(queue, draft, *limits, **named):
        queue.fill(draft, *limits, **named)
        queue.answer_all(draft)
        draft.answers.clear()

    replace_in_queue(patch, fill)


def forget_idempotency_keys_on_restart(patch):
    async def load(store, last, uptime):
        return Receipts(store)

    patch(Receipts, "load", load)


def say_that_nothing_ran_when_a_commit_fails(patch):
    def give_up(queue, draft):
        queue.is_closed = True
        draft.answers[:] = [(reply, key, SHUTTING_DOWN) for reply, key, _ in draft.answers]
        queue.answer_all(draft)

    replace_in_queue(patch, give_up)


def subscribe_while_a_commit_is_in_flight(patch):
    hasty = NativeMethod("connection", METHODS["subscribe"].handler, "", None, False)
    patch(decoding, "METHODS", METHODS | {"subscribe": hasty})
    # Without this the node's own guard would catch it first.
    patch(Chain, "engine", property(lambda chain: chain._engine))


def commit_one_table_at_a_time(patch):
    async def commit(self, commit):
        for statement in self.statements(commit):
            await self.transact([statement])

    patch(SqliteStore, "commit", commit)


def lose_unwritten_history_on_restart(patch):
    class Forgetful(recovery.History):
        def add(self, height, time, events):
            return super().add(height, time, [])

    patch(recovery, "History", Forgetful)


def leave_a_field_out_of_snapshots(patch):
    dump = snapshot.dump

    def dump_without_trade_ids(state):
        return ([*row[:2], 0] if row[0] == "market" else row for row in dump(state))

    patch(snapshot, "dump", dump_without_trade_ids)


def prune_history_too_far(patch):
    prune = Store.prune_blocks

    async def prune_further(self, below):
        await prune(self, below)
        await self.transact([("DELETE FROM history WHERE height < ?", (below + 4,))])

    patch(Store, "prune_blocks", prune_further)


def resume_one_block_late(patch):
    subscribe = Hub.subscribe

    def subscribe_late(hub, subscriber, topic, since, *rest, **named):
        late = since if since is None else min(since + 1, hub.chain.head.height)
        reply = subscribe(hub, subscriber, topic, late, *rest, **named)
        return reply | {"height": since} if reply["resumed"] else reply

    patch(Hub, "subscribe", subscribe_late)


def keep_marked_orders_after_a_disconnect(patch):
    def end_session(queue, end):
        pass

    replace_in_queue(patch, end_session)


def repeat_the_cursor_on_a_page(patch):
    bounds = history.id_bounds
    patch(history, "id_bounds", lambda params: (bounds(params)[0] - 1, bounds(params)[1]))


def keep_the_logins_of_a_replaced_key(patch):
    add = Credentials.add

    def add_unnoticed(self, rows):
        add(self, rows)
        self.replaced = self.newest_height = 0

    patch(Credentials, "add", add_unnoticed)


def forget_the_join_code_on_restart(patch):
    load = Credentials.__init__

    def load_only_keys(self, rows):
        load(self, [row for row in rows if row.account != JOIN_CODE])

    patch(Credentials, "__init__", load_only_keys)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "complaint"),
    [
        (reply_before_the_commit, "before it was stored"),
        (forget_idempotency_keys_on_restart, "ran twice|other operations under"),
        (say_that_nothing_ran_when_a_commit_fails, "refused, but ran"),
        (subscribe_while_a_commit_is_in_flight, "want|never came"),
        (commit_one_table_at_a_time, "ran twice|want|damaged|never came"),
        (lose_unwritten_history_on_restart, "want|damaged|never came"),
        (leave_a_field_out_of_snapshots, "want|another result"),
        (prune_history_too_far, "want|damaged|never came"),
        (resume_one_block_late, "next message's height|never came| to .* at "),
        (keep_marked_orders_after_a_disconnect, "outlived their connection"),
        (repeat_the_cursor_on_a_page, "get_(trades|orders|candles)"),
        (keep_the_logins_of_a_replaced_key, "that had been replaced"),
        (forget_the_join_code_on_restart, "had the right to register"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_planted_bug_is_caught(plant, complaint, monkeypatch):
    plant(monkeypatch.setattr)
    with pytest.raises(Wrong, match=rf"^seed \d+: .*({complaint})") as caught:
        for seed in range(200):
            simulate(seed)
    assert f"--first {seed} --seeds 1" in str(caught.value)
