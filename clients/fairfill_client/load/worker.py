"""A generator process. It obeys the coordinator over a pipe, and sends back its tallies."""

import asyncio
import gc
import math
import os
import threading
from dataclasses import dataclass
from itertools import cycle
from time import perf_counter
from typing import Final

from fairfill_client.connection import Json
from fairfill_client.errors import ClientError
from fairfill_client.load.connections import Links, YieldingConnection, all_of
from fairfill_client.load.market_view import Scene
from fairfill_client.load.paced_trader import Player
from fairfill_client.load.pipes import Pipes
from fairfill_client.load.plan import LoadError, Plan, Schedule, share
from fairfill_client.load.subscriber import Deliveries, Subscriber
from fairfill_client.load.tally import Checks, Meter, Tally
from fairfill_client.load.trading_connection import Lane
from fairfill_client.traders import TradersError

# Commands, beside a `Schedule`.
STOP_SENDING: Final = "stop"
FINISH: Final = "finish"

# Timers are no finer than the first. The second lets the clock and the tallies move on.
NAP_SECONDS_MIN: Final = 0.001
NAP_SECONDS_MAX: Final = 0.05
# When there is plenty of both, sending and reading take turns of this length.
BURST_SECONDS: Final = 0.003
# Bounds the memory that a node which does not read can make this process hold.
UNANSWERED_MAX: Final = 1_000_000
OVERTIME_SECONDS_MAX: Final = 60


@dataclass(frozen=True)
class Done:
    """The answer to each command. After a `failure` the worker is gone."""

    checks: Checks
    scenario: str
    failure: str | None = None


def main() -> None:
    pipe = Pipes.to_parent()
    if (assignment := pipe.receive()) is None:
        return
    try:
        from uvloop import new_event_loop
    except ImportError:
        new_event_loop = asyncio.new_event_loop  # type: ignore[assignment]
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        runner.run(_serve(pipe, *assignment))


async def _serve(pipe: Pipes, plan: Plan, info: Json, index: int, tag: str) -> None:
    links = Links(plan.url, plan.timeout_seconds + info["block_ms"] / 1000)
    checks, scenario = Checks(), ""
    try:
        worker = Worker(pipe, plan, info, index, links, checks)
        scenario = worker.scene.mix.scenario
        await links.guard(worker.join(tag), lambda: True)
        pipe.send(Done(checks, scenario))
        while isinstance(command := await worker.commands.get(), Schedule):
            await worker.run(command)
            pipe.send(Done(checks, scenario))
        await links.guard(worker.finish(), lambda: True)
        pipe.send(Done(checks, scenario))
    except (ClientError, TradersError) as error:
        links.abort()
        pipe.send(Done(checks, scenario, str(error)))
    finally:
        await links.close()


class Worker:
    def __init__(
        self, pipe: Pipes, plan: Plan, info: Json, index: int, links: Links, checks: Checks
    ) -> None:
        self._pipe = pipe
        self._plan = plan
        self._index = index
        self._links = links
        self._checks = checks
        self._meter = Meter(self._publish)
        self.scene = Scene(plan, info, index, links, self._meter, checks)
        subscribers = share(plan.subscribers, plan.workers, index)
        self._deliveries = Deliveries(subscribers, self._meter)
        self._subscribers = [
            Subscriber(self.scene.view.books, links, self._deliveries, checks)
            for _ in range(subscribers)
        ]
        self._players: list[Player] = []
        self._lanes: list[Lane] = []
        self._stopping = False
        self.commands: asyncio.Queue[Schedule | str] = asyncio.Queue()
        loop = asyncio.get_running_loop()
        threading.Thread(target=self._listen, args=(loop,), daemon=True).start()

    async def join(self, tag: str) -> None:
        plan, links = self._plan, self._links
        crowd = await self.scene.join(tag)
        players = self._players = [Player(trader, crowd) for trader in crowd.traders]
        count = share(plan.connections, plan.workers, self._index)
        shared = (crowd.view.venue, links, self._meter, self._deliveries, self._checks)
        self._lanes = [Lane(players[first::count], *shared) for first in range(count)]
        await all_of(lane.join() for lane in self._lanes)
        await all_of(subscriber.join() for subscriber in self._subscribers)
        # A collection that walked every trader would show up as the node's latency.
        gc.collect()
        gc.freeze()
        gc.set_threshold(50_000, 20, 1_000)

    async def run(self, schedule: Schedule) -> None:
        self._meter.begin(schedule.start)
        self.scene.begin(schedule)
        for player in self._players:
            player.acted_at = schedule.start
        try:
            await self._links.guard(self._offer(schedule), self._is_owed)
        except (ClientError, TradersError):
            self._links.abort()
            self._deliveries.give_up()
            raise
        finally:
            self._meter.end()

    async def finish(self) -> None:
        await all_of(lane.audit() for lane in self._lanes)
        await all_of(subscriber.audit() for subscriber in self._subscribers)
        if self._plan.cancel_at_end:
            await all_of(lane.cancel_orders() for lane in self._lanes)

    async def _offer(self, schedule: Schedule) -> None:
        await self._send_all(schedule)
        YieldingConnection.read_until = math.inf
        ended = perf_counter()
        tally = self._meter.at(ended)
        idle = ended - min(player.acted_at for player in self._players)
        tally.longest_idle = max(tally.longest_idle, idle)
        end = 0.0 if self._stopping else schedule.start + schedule.seconds
        while self._is_owed() or perf_counter() < end:
            await asyncio.sleep(0.01)
            self._meter.at(perf_counter())

    async def _send_all(self, schedule: Schedule) -> None:
        """Workers take the submits in rotation, so that together they send evenly."""
        number, step = self._index, self._plan.workers
        ops, submits, batch = schedule.ops, schedule.submits, schedule.batch
        lanes = cycle(self._lanes)
        count_at, held_back = 0.0, False
        while number < submits and not self._stopping:
            now = perf_counter()
            if now > schedule.start + schedule.seconds + OVERTIME_SECONDS_MAX:
                if self._plan.find_max:
                    return
                raise LoadError(f"gave up {OVERTIME_SECONDS_MAX} s behind schedule; lower --rate")
            self.scene.advance(now)
            if now >= count_at:
                count_at = now + NAP_SECONDS_MAX
                held_back = sum(lane.unanswered for lane in self._lanes) >= UNANSWERED_MAX
                self._meter.at(now).held_back |= held_back
            burst_end = now if held_back else now + BURST_SECONDS
            while number < submits and (due := schedule.due(number)) <= now < burst_end:
                next(lanes).send(min(batch, ops - number * batch), due)
                number += step
                now = perf_counter()
            nap = NAP_SECONDS_MAX if held_back else schedule.due(number) - now
            nap = min(max(nap, NAP_SECONDS_MIN), NAP_SECONDS_MAX) if nap > 0 else 0
            YieldingConnection.read_until = now + max(nap, BURST_SECONDS)
            await asyncio.sleep(nap)

    def _is_owed(self) -> bool:
        return bool(self._deliveries.waiting) or any(lane.unanswered for lane in self._lanes)

    def _publish(self, tally: Tally) -> None:
        self.scene.describe(tally)
        self._pipe.send(tally)

    def _listen(self, loop: asyncio.AbstractEventLoop) -> None:
        while (command := self._pipe.receive()) is not None:
            if command == STOP_SENDING:
                self._stopping = True
            elif not loop.is_closed():
                loop.call_soon_threadsafe(self.commands.put_nowait, command)
        # The coordinator is gone, and a generator must never outlive it.
        os._exit(0)
