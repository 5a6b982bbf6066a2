"""What is true of keys and of the join code. A block says only that one has changed."""

from collections import defaultdict
from typing import NamedTuple

from fairfill.chain.credentials import JOIN_CODE, hash_code, hash_key
from fairfill.engine.operations import Register, SetKey, SetRegistration
from fairfill.engine.refusals import Refusal
from tests.support.node import key_of

ANY_CODE, NO_CODE = "any code", "no code"


class Change(NamedTuple):
    # A height, and an index in that block.
    place: tuple[int, int]
    # None if the same block replaced it, so that it was never stored.
    secret: str | None


class Keys:
    def __init__(self, same):
        self.same = same
        # By account or `JOIN_CODE`, and hash: what a client has asked for.
        self._asked = {}
        self._changes = defaultdict(list)
        # By account: the codes that it has tried to register with.
        self.codes_given = defaultdict(set)

    def ask_for_key(self, account, key):
        self._asked[account, hash_key(key)] = key

    def ask_for_code(self, chain_id, code):
        self._asked[JOIN_CODE, hash_code(chain_id, code)] = code

    def at(self, name, place=(float("inf"), 0)):
        """An account's key, or for `JOIN_CODE` what lets one register, just before that place."""
        past = [change.secret for change in self._changes[name] if change.place < place]
        return past[-1] if past else ANY_CODE if name == JOIN_CODE else key_of(name)

    def replaced(self):
        """Each account with each key that it once had."""
        return [
            (name, key)
            for name, changes in self._changes.items()
            for key in [key_of(name), *(change.secret for change in changes)][:-1]
            if name != JOIN_CODE and key is not None
        ]

    def made_in(self, name, height):
        return [change.secret for change in self._changes[name] if change.place[0] == height]

    def count(self, name):
        return len(self._changes[name])

    def read_block(self, height, block, connection):
        unread = {}
        for index, (op, result) in enumerate(zip(block.ops, block.results(), strict=True)):
            place = height, index
            if isinstance(result, Refusal):
                continue
            if type(op) is Register and not op.by_operator:
                code = self.at(JOIN_CODE, place)
                is_let_in = code in (ANY_CODE, None, *self.codes_given[op.account])
                self.same(f"whether {op.account} had the code to register", is_let_in, True)
            elif type(op) is SetRegistration and op.mode != "code":
                code = ANY_CODE if op.mode == "open" else NO_CODE
                self._changes[JOIN_CODE].append(Change(place, code))
            elif type(op) in (SetKey, SetRegistration):
                name = op.holder if type(op) is SetKey else JOIN_CODE
                unread[name] = len(self._changes[name])
                self._changes[name].append(Change(place, None))
        for name, last in unread.items():
            sql = "SELECT height, key_hash FROM credentials WHERE account = ?"
            stored_at, stored = connection.execute(sql, (name,)).fetchone() or (None, None)
            self.same(f"the height of the stored secret of {name}", stored_at, height)
            changes = self._changes[name]
            changes[last] = changes[last]._replace(secret=self._asked[name, stored])
