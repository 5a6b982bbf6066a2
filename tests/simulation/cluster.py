"""One seed's run of a cluster: two nodes that may lead and a gateway, with clients among them."""

import asyncio
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

from fairfill.chain import chain as chain_module
from fairfill.chain.creation import create_or_check_chain
from fairfill.chain.snapshots import state_digest
from fairfill.cluster import database, following, lease, member, router
from fairfill.cluster.database import ClusterStore
from fairfill.cluster.member import Candidacy, Membership
from fairfill.sequencer.clock import Clock
from fairfill.sequencer.host import Host
from fairfill.sequencer.ordering import ORDERINGS
from fairfill.sequencer.role import MustReload, Sealing
from fairfill.server.context import Context, Settings
from fairfill.server.limits import Limits
from fairfill.store import postgres_session
from fairfill.store.postgres_session import DatabaseSession, Unreachable
from fairfill.verify.blocks import verify_chain
from tests.simulation.disk import SimulatedStore
from tests.simulation.model import need, same
from tests.simulation.network import Network, Process, listener
from tests.simulation.postgres import Database
from tests.simulation.world import World
from tests.support.random_ops import START

LEASE_MS = 1_000
# So slow that a few dozen orders make a block that outlasts the lease and a link's patience.
SLOW_ITEM_MS = 300
PATIENCE_SECONDS = 300


def running():
    return asyncio.get_running_loop()


class ClusterWorld(World):
    """A quarter of the seeds have no fault but long blocks, which must cost no leader or link."""

    flags = "--cluster "

    def __init__(self, seed):
        super().__init__(seed, block_choices=[100, 250, 600])
        rng = self.rng
        self.is_steady = seed % 4 == 0
        if self.is_steady:
            # A follower that is pruned past must load the chain again, and so link again.
            self.retention = replace(self.retention, retain_days=None)
        self.has_long_blocks = self.is_steady or rng.random() < 0.2
        self.limits = Limits(block_ops_max=rng.choice([12, 20_000]))
        self.outside = Process(self.clock, self.complain)
        mean_latency = rng.choice([0.001, 0.01])
        self.network = Network(lambda: rng.expovariate(1 / mean_latency))
        self.database = Database(self.outside, self.disk, self.network.latency)
        self.nodes, self.block_seconds, self.is_calm = [], {}, False

    def shrunken(self):
        stack = super().shrunken()
        end_block, replay = chain_module.end_block, chain_module.replay_block

        def end_slowly(execution, parent):
            running().work(self._choose_seconds(parent.height + 1, execution.op_count))
            return end_block(execution, parent)

        def replay_slowly(engine, parent, row):
            running().work(self.block_seconds[row.height])
            return replay(engine, parent, row)

        timed = (database, following, lease, member, router, postgres_session)
        for owner, name, value in [
            *((module, "monotonic", lambda: running().time()) for module in timed),
            (lease, "thread_time", lambda: running().cpu_seconds),
            (lease, "ITEM_MS", SLOW_ITEM_MS if self.has_long_blocks else 0.05),
            (Clock, "steady_ms", lambda _: int(running().time() * 1000)),
            (Clock, "wall_ms", lambda _: START + int(running().time() * 1000)),
            (asyncio, "start_server", self.network.start_server),
            (asyncio, "open_connection", self.network.open_connection),
            (DatabaseSession, "_connect", lambda _: self.database.connect()),
            (chain_module, "end_block", end_slowly),
            (chain_module, "replay_block", replay_slowly),
        ]:
            stack.enter_context(patch.object(owner, name, value))
        return stack

    def _choose_seconds(self, height, ops):
        """Now and then nearly as long as if the block ended every order."""
        seconds = 0
        if self.has_long_blocks and ops and not self.is_calm and self.rng.random() < 0.2:
            orders = sum(account.order_count for account in self.model.state.accounts.values())
            seconds = (orders + ops) * SLOW_ITEM_MS / 1000 * 0.9
            self.counts["blocks longer than the lease"] += seconds > LEASE_MS / 1000
        self.block_seconds[height] = seconds
        return seconds

    def run(self):
        with self.outside:
            main = self.outside.create_task(self._direct())
            try:
                while not main.done():
                    process = min([self.outside, *self.nodes], key=Process.due)
                    self.clock.seconds = process.due()
                    asyncio._set_running_loop(process)
                    process.step()
                    need(self.complaint is None, self.complaint)
                main.result()
            finally:
                for node in list(self.nodes):
                    node.end()
        self.counts["operations"], self.counts["blocks"] = self.model.ops, self.model.height
        self.counts["terms"] = len(self.database.terms)

    async def _until(self, condition, complaint):
        give_up = self.clock.seconds + PATIENCE_SECONDS
        while not condition():
            need(self.clock.seconds < give_up, complaint)
            await asyncio.sleep(self.block_ms / 2000)

    async def _direct(self):
        store = SimulatedStore(self.disk, lambda: 0, lambda: 0)
        await create_or_check_chain(store, self.genesis, Path(), START)
        for port in (1, 2, None):
            self.nodes.append(Node(self, port))
        await self._until(self._is_whole, "the cluster never formed")
        links = self.network.open_ends()
        for client in self.clients:
            self.send_elsewhere(client)
        while self.model.ops < self.ops_wanted:
            before = self.model.ops
            await self._until(lambda ops=before: self.model.ops > ops, "nothing is acknowledged")
            if not self.is_steady:
                await asyncio.sleep(self.delay(0.5))
                await self._break_something()
        self.is_calm = True
        await self._finish()
        if self.is_steady:
            same("the number of leaders, with no fault", len(self.database.terms), 1)
            need(not any(end.closed for end in links), "a link was lost, with no fault")
        same("the verified height", (await verify_chain(store)).last, self.model.height)

    def _is_whole(self):
        serving = [node for node in self.nodes if node.context and not node.is_stopping]
        return sum(node.is_healthy() for node in serving) == 3

    async def _break_something(self):
        rng = self.rng
        fault = rng.choice(["kill", "stop", "freeze", "link", "link", "session", "session"])
        holder = self.database.lock_holder
        node = holder.client if holder and rng.random() < 0.6 else rng.choice(self.nodes)
        if node not in self.nodes:
            return
        self.counts[f"faults: {fault}"] += 1
        if fault == "kill":
            node.call_soon(node.end)
        elif fault == "stop":
            node.call_soon(node.ask_to_stop)
        elif fault == "freeze":
            node.paused_until = node.time() + rng.choice([0.5, 2, 8])
        elif fault == "link" and (ends := self.network.open_ends()):
            end = rng.choice(ends)
            end.pipe.is_cut = end.far.pipe.is_cut = True
            # Each end may hear of it, or only find the other silent.
            for each in (end, end.far):
                if rng.random() < 0.7:
                    each.process.call_later(self.delay(1), each.abort)
        elif sessions := [each for each in self.database.sessions if each.client is node]:
            session = holder if holder in sessions else rng.choice(sessions)
            rng.choice([session.up, session.down]).is_cut = True
            node.call_later(self.delay(2), session.terminate)
            self.outside.call_later(self.delay(4), session.end)

    def send_elsewhere(self, client):
        if serving := [node for node in self.nodes if node.context is not None]:
            self.rng.choice(serving).adopt(client)
        else:
            self.outside.call_later(self.delay(1), self.send_elsewhere, client)

    async def _finish(self):
        def is_settled():
            level = all(c.is_idle() and c.whole_height == self.model.height for c in self.clients)
            return level and self._is_whole() and all(node.is_level() for node in self.nodes)

        await self._until(is_settled, "a request was never answered, or a node never recovered")
        for node in self.nodes:
            same("a node's state", *map(state_digest, (node.context.chain.state, self.model.state)))
        for client in self.clients:
            client.audit()
        for node in self.nodes:
            node.call_soon(node.dismiss_clients)
        self.clients = []
        await self._until(lambda: not self.model.state.sessions, "marked orders outlived them")


class Node(Process):
    """A process that takes the same steps as `fairfill serve --database`, and is restarted."""

    def __init__(self, world, port):
        super().__init__(world.clock, world.complain)
        self.world, self.port, self.outer = world, port, world.outside
        self.context, self.clients = None, []
        self.is_stopping, self.woken = False, self.create_future()
        self.create_task(self._live()).add_done_callback(self._ended)

    def is_healthy(self):
        asyncio._set_running_loop(self)
        try:
            return self.time() == self.clock.seconds and self.context.role.trouble() is None
        finally:
            asyncio._set_running_loop(self.outer)

    def is_level(self):
        chain = self.context.chain
        return chain.durable and chain.head.height == self.world.model.height

    async def _live(self):
        world = self.world
        store = ClusterStore("postgresql://simulated/chain", LEASE_MS)
        candidacy = self.port and Candidacy(listener(self.port), "simulated", world.retention)
        name = f"node {next(world.numbers)}"
        sealing = Sealing(
            world.block_ms, False, world.limits.for_queue(), world.rng.choice(ORDERINGS)
        )
        membership = Membership(store, name, candidacy, sealing, lambda *_: None, Host())
        try:
            role = await membership.load()
        except Unreachable:
            return
        while await self._serve(role):
            world.counts["reloads"] += 1
            role = await membership.reload(role)

    async def _serve(self, role):
        """Returns whether the chain must be loaded again."""
        failure = role.tasks.failure
        context = Context(Settings(limits=self.world.limits, random=self.world.rng), role)
        try:
            await role.start()
            self.context = context
            await asyncio.wait([failure, self.woken], return_when=asyncio.FIRST_COMPLETED)
        except MustReload:
            pass
        await role.stop()
        await asyncio.sleep(0)
        for client in self.clients:
            if client.socket is not None:
                need(not client.socket.rpc.session.queued, "a queued request got no answer")
        self.dismiss_clients()
        await role.close()
        if failure.done() and not isinstance(failure.result(), MustReload):
            raise failure.result()
        return failure.done() and not self.is_stopping

    def ask_to_stop(self):
        if not self.is_stopping:
            self.is_stopping = True
            self.woken.set_result(None)

    def _ended(self, life):
        life.result()
        self.end()

    def end(self):
        world, self.alive = self.world, False
        world.nodes.remove(self)
        self.dismiss_clients()
        for end in world.network.ends:
            if end.process is self:
                end.abort()
        for session in world.database.sessions:
            if session.client is self:
                session.terminate()
        asyncio._set_running_loop(self)
        self.__exit__()
        world.outside.call_later(world.delay(4), lambda: world.nodes.append(Node(world, self.port)))

    def adopt(self, client):
        if client in self.world.clients:
            self.clients.append(client)
            self.call_soon(self._take_turn, client, self.clients)

    def _take_turn(self, client, clients):
        world = self.world
        if clients is not self.clients:
            return
        if not world.is_calm and world.rng.random() < 0.03:
            client.drop()
            clients.remove(client)
            world.send_elsewhere(client)
            return
        client.turn(self.context, world.is_calm)
        self.call_later(
            world.delay(0.3 if world.is_calm else 0.8), self._take_turn, client, clients
        )

    def dismiss_clients(self):
        clients, self.clients, self.context = self.clients, [], None
        for client in clients:
            if client.socket is not None and not self.alive:
                client.socket.rpc.closed = True
            client.drop()
            self.world.outside.call_soon(self.world.send_elsewhere, client)
