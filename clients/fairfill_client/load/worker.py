"""A generator process. It takes the coordinator's commands over a pipe, and sends back tallies."""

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
from fairfill_client.load.checked_connection import Shared
from fairfill_client.load.connections import Connections, YieldingConnection, all_of
from fairfill_client.load.market_view import MarketView
from fairfill_client.load.paced_trader import PacedTrader
from fairfill_client.load.pipes import Pipes
from fairfill_client.load.plan import LoadError, Plan, share
from fairfill_client.load.schedule import Schedule
from fairfill_client.load.subscriber import PassiveReader
from fairfill_client.load.tally import Checks, Deliveries, Meter, Tally
from fairfill_client.load.trading_connection import TradingConnection

# The coordinator sends a `Schedule` or one of these.
STOP_SENDING: Final = "stop"
FINISH: Final = "finish"

# The event loop's timers are no finer than a millisecond.
SLEEP_SECONDS_MIN: Final = 0.001
# At a low rate the sender must still wake up, to publish feeds and tallies on time.
SLEEP_SECONDS_MAX: Final = 0.05
# Under heavy load, sending and reading alternate at this interval, so that neither starves.
BURST_SECONDS: Final = 0.003
# Bounds the memory that a node which does not read can make this process hold.
UNANSWERED_MAX: Final = 1_000_000
OVERTIME_SECONDS_MAX: Final = 60


@dataclass(frozen=True)
class CommandDone:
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
    connections = Connections(plan.timeout_seconds + info["block_ms"] / 1000)
    checks, scenario = Checks(), ""
    try:
        worker = Worker(pipe, plan, info, index, connections, checks)
        scenario = worker.market_view.mix.scenario
        await connections.guard(worker.connect(tag), lambda: True)
        pipe.send(CommandDone(checks, scenario))
        while isinstance(command := await worker.commands.get(), Schedule):
            await worker.run(command)
            pipe.send(CommandDone(checks, scenario))
        await connections.guard(worker.finish(), lambda: True)
        pipe.send(CommandDone(checks, scenario))
    except ClientError as error:
        connections.abort()
        pipe.send(CommandDone(checks, scenario, str(error)))
    finally:
        await connections.close()


class Worker:
    def __init__(
        self,
        pipe: Pipes,
        plan: Plan,
        info: Json,
        index: int,
        connections: Connections,
        checks: Checks,
    ) -> None:
        self._pipe = pipe
        self._plan = plan
        self._index = index
        self._connections = connections
        self._meter = Meter(self._publish)
        subscribers = share(plan.subscribers, plan.workers, index)
        self._deliveries = Deliveries(subscribers, self._meter)
        self._shared = shared = Shared(connections, self._meter, self._deliveries, checks)
        self.market_view = MarketView(shared, plan, info, index)
        self._subscribers = [PassiveReader(shared, plan.streams(info)) for _ in range(subscribers)]
        self._paced_traders: list[PacedTrader] = []
        self._trading: list[TradingConnection] = []
        self._stopping = False
        self.commands: asyncio.Queue[Schedule | str] = asyncio.Queue()
        loop = asyncio.get_running_loop()
        threading.Thread(target=self._listen, args=(loop,), daemon=True).start()

    async def connect(self, tag: str) -> None:
        plan, index = self._plan, self._index
        crowd = await self.market_view.connect(tag)
        paced = self._paced_traders = [PacedTrader(trader, crowd) for trader in crowd.traders]
        urls = plan.urls_for(index, plan.connections)
        self._trading = [
            TradingConnection(self._shared, paced[first :: len(urls)], crowd.view.venue)
            for first in range(len(urls))
        ]
        await all_of(map(TradingConnection.connect, self._trading, urls))
        urls = plan.urls_for(index, plan.subscribers)
        await all_of(map(PassiveReader.connect, self._subscribers, urls))
        # A garbage collection that scanned every trader would be measured as the node's latency.
        gc.collect()
        gc.freeze()
        gc.set_threshold(50_000, 20, 1_000)

    async def run(self, schedule: Schedule) -> None:
        self._meter.begin(schedule.start)
        self.market_view.begin(schedule)
        for paced in self._paced_traders:
            paced.acted_at = schedule.start
        try:
            await self._connections.guard(self._offer(schedule), self._is_waiting)
        except ClientError:
            self._connections.abort()
            self._deliveries.give_up()
            raise
        finally:
            self._meter.end()

    async def finish(self) -> None:
        await all_of(connection.audit() for connection in self._trading)
        await all_of(subscriber.audit() for subscriber in self._subscribers)
        if self._plan.cancel_at_end:
            await all_of(connection.cancel_orders() for connection in self._trading)

    async def _offer(self, schedule: Schedule) -> None:
        await self._send_all(schedule)
        YieldingConnection.read_until = math.inf
        ended = perf_counter()
        tally = self._meter.at(ended)
        idle = ended - min(paced.acted_at for paced in self._paced_traders)
        tally.longest_idle = max(tally.longest_idle, idle)
        end = 0.0 if self._stopping else schedule.start + schedule.seconds
        while self._is_waiting() or perf_counter() < end:
            await asyncio.sleep(0.01)
            self._meter.at(perf_counter())

    async def _send_all(self, schedule: Schedule) -> None:
        """Workers take the submits in rotation, so that together they send evenly."""
        number, step = self._index, self._plan.workers
        ops, submits, batch = schedule.ops, schedule.submits, schedule.batch
        trading = cycle(self._trading)
        count_at, held_back = 0.0, False
        while number < submits and not self._stopping:
            now = perf_counter()
            if now > schedule.start + schedule.seconds + OVERTIME_SECONDS_MAX:
                if self._plan.find_max:
                    return
                raise LoadError(f"gave up {OVERTIME_SECONDS_MAX} s behind schedule; lower --rate")
            self.market_view.advance(now)
            if now >= count_at:
                count_at = now + SLEEP_SECONDS_MAX
                held_back = (
                    sum(connection.unanswered for connection in self._trading) >= UNANSWERED_MAX
                )
                self._meter.at(now).held_back |= held_back
            burst_end = now if held_back else now + BURST_SECONDS
            while number < submits and (due := schedule.due(number)) <= now < burst_end:
                next(trading).send(min(batch, ops - number * batch), due)
                number += step
                now = perf_counter()
            pause = SLEEP_SECONDS_MAX if held_back else schedule.due(number) - now
            pause = min(max(pause, SLEEP_SECONDS_MIN), SLEEP_SECONDS_MAX) if pause > 0 else 0
            YieldingConnection.read_until = now + max(pause, BURST_SECONDS)
            await asyncio.sleep(pause)

    def _is_waiting(self) -> bool:
        return bool(self._deliveries.waiting) or any(
            connection.unanswered for connection in self._trading
        )

    def _publish(self, tally: Tally) -> None:
        self.market_view.describe(tally)
        self._pipe.send(tally)

    def _listen(self, loop: asyncio.AbstractEventLoop) -> None:
        while (command := self._pipe.receive()) is not None:
            if command == STOP_SENDING:
                self._stopping = True
            elif not loop.is_closed():
                loop.call_soon_threadsafe(self.commands.put_nowait, command)
        # The coordinator is gone, and a generator must never outlive it.
        os._exit(0)
