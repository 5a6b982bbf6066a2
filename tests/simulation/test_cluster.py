from collections import Counter

import pytest

from fairfill.cluster import lease, link, router, uplink
from fairfill.cluster.database import ClusterStore
from fairfill.cluster.router import PendingRequest, Router
from fairfill.cluster.term import Term
from tests.simulation.cluster import ClusterWorld
from tests.simulation.model import Wrong
from tests.simulation.world import simulate


@pytest.mark.slow
def test_no_seed_breaks_a_promise():
    totals = sum((simulate(seed, ClusterWorld) for seed in range(6)), Counter())
    exercised = (
        *(f"faults: {fault}" for fault in ("kill", "stop", "freeze", "link", "session")),
        *("blocks longer than the lease", "outcome_unknown", "resumes", "views compared"),
    )
    assert [what for what in exercised if not totals[what]] == []
    assert totals["terms"] > 6


@pytest.mark.slow
def test_a_seed_replays_byte_for_byte():
    assert simulate(1, ClusterWorld) == simulate(1, ClusterWorld)


def hold_a_lease_that_ignores_the_state(patch):
    patch(lease.Grace, "needed_ms", lambda self, block_ops: 0)


def drop_the_link_during_a_long_block(patch):
    build = link.Link.__init__
    patch(link.Link, "__init__", lambda self, reader, writer, _: build(self, reader, writer))


def resend_a_submit_that_has_no_key(patch):
    patch(PendingRequest, "can_repeat", lambda self: True)


def say_that_nothing_ran_when_the_link_drops(patch):
    patch(uplink, "OUTCOME_UNKNOWN", router.UNAVAILABLE)


def forget_answers_that_come_before_their_block(patch):
    patch(Router, "after_block", lambda self: None)


def take_a_cut_commit_for_stored(patch):
    async def trust(self, commit):
        pass

    patch(ClusterStore, "_settle_doubt", trust)


def keep_the_marked_orders_of_a_follower(patch):
    take = Term._take

    def take_all_but_ends(self, follower, message):
        if type(message) is not link.EndSession:
            take(self, follower, message)

    patch(Term, "_take", take_all_but_ends)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("plant", "complaint"),
    [
        (hold_a_lease_that_ignores_the_state, "number of leaders|link was lost|nothing is ack"),
        (drop_the_link_during_a_long_block, "a link was lost"),
        (resend_a_submit_that_has_no_key, "ran twice"),
        (say_that_nothing_ran_when_the_link_drops, "ran twice|refused, but ran|always refused"),
        (forget_answers_that_come_before_their_block, "never answered|nothing is acknowledged"),
        (take_a_cut_commit_for_stored, "before it was stored|no longer holds the block"),
        (keep_the_marked_orders_of_a_follower, "marked orders outlived"),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_planted_bug_is_caught(plant, complaint, monkeypatch):
    plant(monkeypatch.setattr)
    with pytest.raises(Wrong, match=rf"^seed \d+: .*({complaint})") as caught:
        for seed in range(100):
            simulate(seed, ClusterWorld)
    assert f"--cluster --first {seed} --seeds 1" in str(caught.value)
