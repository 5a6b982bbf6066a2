"""Clients that trade, subscribe, read, drop and resume, and hold the node to its promises."""

import asyncio
from collections import defaultdict, deque
from functools import partial

import orjson

from fairfill.chain.credentials import JOIN_CODE
from fairfill.rpc.connection import RpcConnection
from fairfill.sequencer.leader import Leader
from fairfill.server.allowances import Allowance
from fairfill.server.outbound import Peer
from fairfill.wire import present
from tests.simulation.keys import ANY_CODE, NO_CODE
from tests.simulation.model import MARK, Wrong, need, same
from tests.simulation.queries import check_answer, random_query
from tests.simulation.views import random_view
from tests.support.node import key_of

# Idempotency keys last ten minutes, so a client repeats one only for less than that.
REPEAT_SECONDS = 8 * 60
TRY_AGAIN = ("outcome_unknown", "shutting_down", "unavailable", "unauthorized")


def reason_of(reply):
    return reply["error"]["data"]["reason"] if "error" in reply else None


class Socket(Peer):
    """To the node it is a `Peer`. What the client has not read when it closes is lost."""

    def __init__(self, world, context):
        self.world, self.chain, self.role = world, context.chain, context.role
        self.rpc = RpcConnection(context, Allowance(context.limits), self)
        self.unread = deque()
        self.is_open = True
        self.is_alone = isinstance(context.role, Leader)

    def send(self, data):
        if self.is_open:
            message = orjson.loads(data)
            height = (message.get("result") or message.get("params") or {}).get("height", 0)
            if height > self.world.model.height:
                self.world.complain(f"told of height {height} before it was stored: {message}")
            self.world.note(data)
            # A follower may not have heard of the latest pruning.
            oldest = max(self.chain.oldest_height, self.world.oldest_on_disk())
            if "error" in message:
                # One that says on `/health` that it is not up to date may lack the newest blocks.
                message["may_lag"] = self.role.trouble() in ("behind", "database_unreachable")
            self.unread.append((message, (oldest, self.chain.head.height)))

    async def drained(self):
        if self.world.rng.random() < 0.3:
            await asyncio.sleep(self.world.delay(0.5))

    def fail(self, why, is_bug=False):
        if "pruned" not in why:
            self.world.complain(f"a stream failed: {why}")
        self.is_open = False
        asyncio.get_running_loop().call_soon(self.close)

    def close(self):
        self.is_open = False
        if not self.rpc.closed:
            self.rpc.close()


class Submit:
    def __init__(self, mark, params, sent):
        self.mark, self.params, self.sent = mark, params, sent
        self.result = None
        # Attempts that the node has not said it refused, which may therefore have run.
        self.attempts = 0
        self.is_settled = False
        # Of each connection that sent it: by account, the keys that it has shown or chosen.
        self.senders = []


class Client:
    def __init__(self, world):
        self.world, self.model, self.rng = world, world.model, world.rng
        self.socket, self.pending, self.count = None, {}, 0
        self.submits, self.views = [], {}
        for _ in range(3):
            self._add_view()

    def turn(self, context, calm):
        """When `calm` it only finishes what it has begun."""
        if self.socket is not None and (calm or self.rng.random() < 0.8):
            self.read()
        if self.socket is None or not self.socket.is_open:
            self._connect(context)
        elif not calm and len(self.pending) < 20:
            actions = {
                self._submit: 60,
                self._query: 14,
                self.drop: 7,
                self._repeat: 5,
                self._change_view: 4,
                self._resubscribe: 3,
                self._quote: 2,
                self._register: 5,
                self._set_key: 2,
                self._set_registration: 3,
                self._try_an_old_key: 2,
            }
            self.rng.choices(list(actions), list(actions.values()))[0]()
        if self.rng.random() < 0.3:
            self.read()

    def is_idle(self):
        return self.socket is not None and self.socket.is_open and not self.pending

    def drop(self):
        if self.socket is not None:
            self.socket.close()
        self.socket = None

    def read(self):
        while self.socket is not None and self.socket.unread:
            message, self.heights = self.socket.unread.popleft()
            if "id" in message:
                need(reason_of(message) not in ("internal_error", "store_error"), message)
                need(message["id"] in self.pending, f"a second reply: {message}")
                self.pending.pop(message["id"])(message)
            elif message["method"] == "blocks":
                self._on_block(message["params"])
            else:
                params = message["params"]
                names = ("market", "asset", "account", "depth", "interval")
                topic = {name: params[name] for name in names if name in params}
                view = self.views[f"{message['method']} {topic}"]
                need(view.is_live, f"{view.name}: a message came before the reply to subscribe")
                view.accept(params)

    def _call(self, method, params, on_reply=lambda reply: None):
        self.count += 1
        self.pending[self.count] = on_reply
        request = {"id": self.count, "method": method, "params": params}
        self.socket.rpc.receive([orjson.dumps(request)])

    def _connect(self, context):
        self.drop()
        self.socket, self.pending = Socket(self.world, context), {}
        self.logins, self.marking = set(), self.rng.random() < 0.25
        self.keys_held = defaultdict(set)
        # The last is a height at which every view is known to be whole.
        self.block_height = self.whole_height = None
        for view in self.views.values():
            view.is_live = False
        self._call("subscribe", {"channel": "blocks"}, self._on_blocks_subscribed)
        for view in self.views.values():
            starts_over = view.channel == "trades" and self.rng.random() < 0.1
            self._subscribe(view, 0 if starts_over else None)
        for submit in self.submits:
            if not submit.is_settled and self._may_repeat(submit):
                self._send(submit)

    # Streams

    def _on_blocks_subscribed(self, reply):
        self.block_height = reply["result"]["height"]

    def _on_block(self, header):
        height, self.block_height = header["height"], self.block_height + 1
        same("the next block", height, self.block_height)
        same("its hash", header["hash"], self.model.rows[height].hash.hex())
        self.whole_height = height
        comparing = height == self.model.height and self.rng.random() < 0.15
        for view in self.views.values():
            if view.is_live:
                view.reach(height)
                if comparing:
                    view.compare()
                    self.world.counts["views compared"] += 1

    def _add_view(self):
        view = random_view(self.model, self.rng)
        return view if self.views.setdefault(view.name, view) is view else None

    def _change_view(self):
        if len(self.views) > 4:
            view = self.rng.choice(list(self.views.values()))
            if view.is_live and not self.pending:
                params = {"channel": view.channel, **view.params}
                self._call("unsubscribe", params, lambda reply: self.views.pop(view.name, None))
        elif view := self._add_view():
            self._subscribe(view)

    def _resubscribe(self):
        """A live stream is replaced, perhaps by one that starts further back."""
        view = self.rng.choice(list(self.views.values()))
        if not self.pending:
            self._subscribe(view, self.rng.randint(0, self.block_height))

    def _subscribe(self, view, since=None):
        params = {"channel": view.channel, **view.params}
        if since is not None and view.channel == "trades":
            params["since"] = since
        elif since is None and view.height is not None:
            params |= {"since": view.height, "chain": self.socket.chain.id}
        self._call("subscribe", params, partial(self._on_subscribed, view, params, since))

    def _on_subscribed(self, view, params, rewound, reply):
        if reason_of(reply) == "too_old":
            need(params["since"] + 1 < self.heights[0], f"{params} is not too_old")
            self.world.counts["too_old"] += 1
            if rewound is None or not view.is_live:
                view.height = None
                self._subscribe(view)
            return
        if (
            reason_of(reply) in ("too_new", "unknown_account", "unknown_market")
            and reply["may_lag"]
        ):
            self.drop()
            return
        need("result" in reply, f"subscribe {params}: {reply}")
        result = reply["result"]
        same(f"{view.name}: resumed", result["resumed"], view.resumable and "since" in params)
        if result["resumed"]:
            same(f"{view.name}: the resumed height", result["height"], params["since"])
            self.world.counts["resumes"] += 1
        if not result["resumed"] or rewound is not None:
            view.reset(result)
        if not result["resumed"] and view.height == self.model.height:
            view.compare()
        view.is_live, self.whole_height = True, None

    # Requests

    def _submit(self):
        rng, world = self.rng, self.world
        ops = [world.flow.operation(self.model.state) for _ in range(rng.randint(1, 9))]
        mark = f"{MARK}{next(world.numbers)}"
        params = {"ops": [{"op": "cancel", "account": ops[0]["account"], "client_id": mark}, *ops]}
        if rng.random() < 0.8:
            params["idempotency_key"] = mark
        if rng.random() < 0.15:
            params["deadline"] = world.clock.wall_ms() + int(world.delay(1.5) * 1000)
        self.submits.append(submit := Submit(mark, params, world.clock.seconds))
        self._send(submit)

    def _may_repeat(self, submit):
        fresh = self.world.clock.seconds - submit.sent < REPEAT_SECONDS
        return fresh and "idempotency_key" in submit.params

    def _repeat(self):
        if not (submits := [submit for submit in self.submits if self._may_repeat(submit)]):
            return
        submit = self.rng.choice(submits)
        if submit.result is None or self.rng.random() < 0.7:
            self._send(submit)
        else:
            self._log_in(account := submit.params["ops"][0]["account"])
            self._call(
                "submit",
                submit.params | {"ops": submit.params["ops"][:1]},
                lambda reply: need(
                    reason_of(reply) in ("idempotency_conflict", "outcome_unknown")
                    or (reason_of(reply) == "unauthorized" and self.model.keys.count(account)),
                    f"other operations under {submit.mark}: {reply}",
                ),
            )

    def _log_in(self, account):
        def on_reply(reply):
            if "error" in reply:
                need(
                    not promised or reply["may_lag"] or key != self.model.keys.at(account),
                    f"{account} was registered, but cannot log in: {reply}",
                )
                self.logins.discard(account)

        if account not in self.logins:
            self.logins.add(account)
            # The model hears of a new key from the disk, a moment before its node can announce it.
            is_new = self.model.keys.made_in(account, self.model.height)
            promised = account in self.world.registered and (
                self.socket.chain.durable or not is_new
            )
            self.keys_held[account].add(key := self.model.keys.at(account))
            params = {"account": account, "key": key}
            self._call("login", params | {"cancel_on_disconnect": self.marking}, on_reply)

    def _send(self, submit):
        for op in submit.params["ops"]:
            self._log_in(op["account"])
        submit.attempts += 1
        submit.senders.append(self.keys_held)
        self._call("submit", submit.params, partial(self._on_submitted, submit))

    def _on_submitted(self, submit, reply):
        reason = reason_of(reply)
        self.world.counts[reason or "acknowledged"] += 1
        if reason == "unauthorized":
            self.logins.clear()
        if reason is None:
            self._check_result(submit, reply["result"])
        elif reason not in (*TRY_AGAIN, "deadline_passed"):
            raise Wrong(f"{submit.mark}: {reply}")
        elif reason != "outcome_unknown":
            submit.attempts -= 1
            need(
                submit.attempts or submit.mark not in self.model.marks, f"refused, but ran: {reply}"
            )
        if reason == "deadline_passed":
            ran = self.model.marks.get(submit.mark, (self.heights[1] + 1,))[0] <= self.heights[1]
            need(not ran, f"{submit.mark} ran, but its deadline is said to have passed")
        submit.is_settled |= reason not in TRY_AGAIN

    def _check_result(self, submit, result):
        need(submit.mark in self.model.marks, f"{submit.mark} was acknowledged, but is not stored")
        height, index = self.model.marks[submit.mark]
        same(f"the height of {submit.mark}", result["height"], height)
        same(f"a repeat of {submit.mark}", result, submit.result or result)
        same("the number of results", len(result["results"]), len(submit.params["ops"]))
        submit.result = result
        stored = self.model.blocks[height].results()[index : index + len(result["results"])]
        stored = deque(present.results(self.model.state, stored))
        for told in result["results"]:
            if stored and told | {"message": ""} == stored[0] | {"message": ""}:
                stored.popleft()
            else:
                # One that could not be parsed stays out of the block.
                need(not told["ok"], f"{submit.mark}: the block does not hold the result {told}")

    def _query(self):
        method, params = random_query(self.model, self.rng)
        chain = self.socket.chain
        # A follower that lags may still have in memory what the leader has pruned.
        asked = (
            min(self.world.oldest_on_disk(), chain.oldest_height, chain.head.height),
            chain.head.height,
        )

        def on_reply(reply):
            if reason_of(reply) == "unknown_market" and reply["may_lag"]:
                return
            check_answer(self.model, method, params, reply, asked, self.heights)
            self.world.counts[method] += 1

        self._call(method, params, on_reply)

    def _quote(self):
        """If it changed anything, the next block would differ from the model's."""
        self._call("quote", {"op": self.world.flow.operation(self.model.state)})

    def _register(self):
        account, keys = f"new-{self.rng.randrange(4)}", self.model.keys
        right, changes = keys.at(JOIN_CODE), keys.count(JOIN_CODE)
        code = right if right.startswith("code-") and self.rng.random() < 0.6 else "a guess"
        keys.codes_given[account].add(code)
        self.keys_held[account].add(key_of(account))

        def on_reply(reply):
            if reason_of(reply) is None:
                need(account in self.model.state.accounts, f"{account} is not stored")
                self.world.registered.add(account)
            elif reason_of(reply) in ("wrong_code", "registration_closed"):
                is_due = right not in (ANY_CODE, code) or keys.count(JOIN_CODE) > changes
                need(is_due, f"{account} had the right to register: {reply}")
                self.world.counts[reason_of(reply)] += 1
            elif not (reason_of(reply) == "account_exists" and keys.count(account)):
                need(reason_of(reply) in (*TRY_AGAIN, "supply_limit"), reply)

        self._call("register", {"account": account, "key": key_of(account), "code": code}, on_reply)

    def _set_key(self):
        account, keys = self.rng.choice(sorted(self.world.registered)), self.model.keys
        keys.ask_for_key(account, key := f"{key_of(account)}-{next(self.world.numbers)}")
        self._log_in(self.rng.choice([account, self.model.state.operator]))
        self.keys_held[account].add(key)
        self._change_secret("set_key", {"account": account, "key": key}, account, key)

    def _set_registration(self):
        params = {"mode": (mode := self.rng.choice(["open", "closed", "code", "code"]))}
        secret = ANY_CODE if mode == "open" else NO_CODE
        if mode == "code":
            params["code"] = secret = f"code-{next(self.world.numbers)}"
            self.model.keys.ask_for_code(self.socket.chain.id, secret)
        self._log_in(self.model.state.operator)
        self._change_secret("set_registration", params, JOIN_CODE, secret)

    def _change_secret(self, method, params, name, secret):
        def on_reply(reply):
            if reason_of(reply) is None:
                stored = self.model.keys.made_in(name, reply["result"]["height"])
                need(secret in stored or None in stored, f"acknowledged, but not stored: {params}")
                self.world.counts[method] += 1
            else:
                need(reason_of(reply) in (*TRY_AGAIN, "not_operator"), reply)
                self.logins.clear()

        self._call(method, params, on_reply)

    def _try_an_old_key(self):
        """A follower may let it in for a moment, but the leader then runs nothing for it."""
        if not (old := self.model.keys.replaced()):
            return
        (account, key), is_alone = self.rng.choice(old), self.socket.is_alone
        # As in `_log_in`, its node may not have announced the new key yet.
        if not self.socket.chain.durable and self.model.keys.made_in(account, self.model.height):
            return

        def on_reply(reply):
            need("error" in reply or not is_alone, f"a replaced key of {account} logs in")
            self.world.counts["old keys tried"] += 1

        self._call("login", {"account": account, "key": key}, on_reply)

    def audit(self):
        """At the end, when all that was sent has been answered."""
        for submit in self.submits:
            if submit.mark in self.model.marks:
                need(submit.attempts, f"{submit.mark} ran, though it was always refused")
                self._audit_keys(submit)
        for view in self.views.values():
            need(view.is_live, f"{view.name} is not live")
            view.reach(self.model.height)
            view.compare()

    def _audit_keys(self, submit):
        account = submit.params["ops"][0]["account"]
        key = self.model.keys.at(account, self.model.marks[submit.mark])
        is_held = key is None or any(key in held[account] for held in submit.senders)
        need(is_held, f"{submit.mark} ran under a key of {account} that had been replaced")
