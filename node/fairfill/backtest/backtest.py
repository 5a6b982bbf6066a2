"""One run, from the node's start to its result, and each way in which the script can end."""

import asyncio
import os
import signal
import sys
import threading
import time
from contextlib import AsyncExitStack
from types import FrameType
from typing import Any, Final, NoReturn, cast
from weakref import WeakKeyDictionary, WeakSet

from msgspec.structs import replace

from fairfill.backtest import script
from fairfill.backtest.network import MemoryTransport
from fairfill.backtest.node import BOT, WARM_UP_MS, running_node
from fairfill.backtest.plan import Plan
from fairfill.backtest.scorekeeper import Scorekeeper
from fairfill.backtest.scores import Run
from fairfill.backtest.world import World
from fairfill.chain.keys_file import read_keys
from fairfill.engine.genesis import TIME_MAX, AccountSpec, Genesis
from fairfill.errors import FairfillError
from fairfill.sequencer.leader import Leader
from fairfill.simulator.market import SimulatedMarket
from fairfill.workers import STUCK_SIGNAL, JobFailed, Parent
from fairfill_client.traders import TradersError

# A script that is left to its default addresses must find this node, and not a live one.
USUAL_PORTS: Final = (8765, 8766)
# Once the time is up, the script has this long, and a few round trips, to tidy up.
GRACE_SECONDS: Final = 5
GRACE_ROUND_TRIPS: Final = 5
# What a task raises, in each library, when the script closes the connection that it waits on.
CLOSED: Final = ("ConnectionLost", "ExchangeClosedByUser", "ConnectionClosedOK")


class Backtest:
    def __init__(self, world: World, parent: Parent, plan: Plan, seed: int) -> None:
        self.world, self._parent, self._plan, self._seed = world, parent, plan, seed
        self.tasks: WeakSet[asyncio.Task[Any]] = WeakSet()
        self.transports: WeakKeyDictionary[MemoryTransport, None] = WeakKeyDictionary()
        self._stack = AsyncExitStack()
        self._is_time_up = False
        self._warning: str | None = None
        self._failure: JobFailed | None = None
        self._started = world.seconds
        self._round_trip = (plan.block_ms + 2 * plan.latency_ms) / 1000
        world.node_loop.latency = plan.latency_ms / 1000

    def run(self) -> Run:
        fields = self._start()
        arguments = list(self._plan.arguments)
        for name, text in fields.items():
            arguments = [each.replace(f"{{{name}}}", text) for each in arguments]
        os.environ["FAIRFILL_URL"] = fields["url"]
        self._run_script(arguments)
        return self._finish()

    def _start(self) -> dict[str, str]:
        """Returns what is filled in to the script's arguments."""
        plan, world = self._plan, self.world
        wants_key = any("{key}" in each for each in plan.arguments)
        genesis = _with_bot(plan.genesis) if wants_key else plan.genesis
        market = SimulatedMarket(genesis, plan.load_mix(), self._seed, plan.traders, WARM_UP_MS)
        if market.start + plan.seconds * 1000 > TIME_MAX:
            raise FairfillError("the backtest would run past the year 9999")
        world.set_wall(market.start)
        world.run_on_node(self._start_node(market))
        node, loop = self._node, world.node_loop
        listeners = node.ports.native, node.ports.binance
        assert listeners[1] is not None
        for usual, listener in zip(USUAL_PORTS, filter(None, listeners), strict=True):
            loop.servers[usual] = loop.servers[listener.getsockname()[1]]
        keys = read_keys(node.config.keys_path) | {a.name: a.key for a in genesis.accounts if a.key}
        binance_url = node.ports.address("http", listeners[1])
        return {"url": node.url, "binance_url": binance_url, "key": keys.get(BOT, "")}

    async def _start_node(self, market: SimulatedMarket) -> None:
        plan, world = self._plan, self.world
        data = plan.data_of(self._seed) or self._parent.scratch
        self._node = await self._stack.enter_async_context(running_node(plan, market, data))
        self._scores = Scorekeeper(self._node.role.chain, market.start, plan.block_ms)
        cast(Leader, self._node.role).sequencer.sources.active.append(self._scores)
        self._node.context.observers.append(self._scores)
        self._node.role.tasks.failure.add_done_callback(
            lambda _: world.deferred.append(self._cut_short)
        )
        grace = GRACE_SECONDS + GRACE_ROUND_TRIPS * self._round_trip
        world.node_loop.call_later(plan.seconds, world.deferred.append, self._interrupt)
        world.node_loop.call_later(plan.seconds + grace, world.deferred.append, self._cut_short)

    def _run_script(self, arguments: list[str]) -> None:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.signal(STUCK_SIGNAL, self._say_stuck)
        self.world.on_moved = self._tell_progress
        self._tell_progress()
        name = self._plan.script.name
        try:
            script.run_script(self._plan.script, arguments, self)
        except SystemExit as end:
            if end.code and not self._is_time_up:
                if not isinstance(end.code, int):
                    print(end.code, file=sys.stderr)
                code = end.code if isinstance(end.code, int) else 1
                self._failure = JobFailed(f"{name} exited with the code {code}", code % 256 or 1)
        except BaseException as error:
            raised = f"{name} raised {type(error).__name__}"
            if not self._is_time_up:
                script.show_traceback(error)
                self._failure = JobFailed(f"{raised}, {self._elapsed():,g} s into the run")
            elif not isinstance(error, KeyboardInterrupt | asyncio.CancelledError):
                script.show_traceback(error)
                self._warning = self._warning or f"{raised} as it was stopped"
        self._look_for_failed_tasks()

    def _tell_progress(self) -> None:
        self._parent.progress(min(1, (self.world.seconds - self._started) / self._plan.seconds))

    def _elapsed(self) -> float:
        return round(self.world.seconds - self._started, 3)

    def _interrupt(self) -> None:
        """As Ctrl-C would, so that the script's `finally` can cancel its orders."""
        self._look_for_failed_tasks()
        self._is_time_up = True
        if not callable(signal.getsignal(signal.SIGINT)):
            self._cut_short()
        signal.raise_signal(signal.SIGINT)

    def _cut_short(self) -> NoReturn:
        """Ends the process from inside the script, which would catch any exception."""
        try:
            self._parent.send_result(self._finish())
        except (FairfillError, TradersError) as error:
            self._parent.send_failure(str(error))
        except BaseException:
            sys.excepthook(*sys.exc_info())
            self._parent.send_failure("the node failed; this is a bug in fairfill")
        self._parent.exit_now()

    def _finish(self) -> Run:
        seconds, self.world.on_moved = min(self._elapsed(), self._plan.seconds), None
        for transport in list(self.transports):
            transport.close()
        run = self.world.run_on_node(self._stop_node(seconds))
        if self._failure is not None:
            raise self._failure
        run.warning = self._warning
        return run

    async def _stop_node(self, seconds: float) -> Run:
        async with self._stack:
            if self._scores.accounts:
                # What is on its way still runs, and so does `cancel_on_disconnect`.
                await asyncio.sleep(self._round_trip)
        return self._scores.run(self._seed, seconds, time.process_time())

    def take_uncaught(self, error: BaseException) -> bool:
        """A task or a callback has died. The script goes on, as it would live."""
        kind = type(error).__name__
        is_news = not (self._is_time_up or self._failure or self._warning or kind in CLOSED)
        if not (is_news and script.is_raised_by_user(error)):
            return False
        script.show_traceback(error)
        self._warning = f"a task of {self._plan.script.name} raised {kind}, and nothing caught it"
        return True

    def _look_for_failed_tasks(self) -> None:
        """asyncio reports one only when it is dropped."""
        for task in [task for task in self.tasks if task._log_traceback]:
            if isinstance(error := task.exception(), Exception):
                self.take_uncaught(error)

    def refuse_blocking(self) -> NoReturn:
        place = script.place_in(sys._current_frames().get(threading.main_thread().ident or 0))
        self._parent.send_failure(
            f"the script blocks on the node{place}, so the clock could never move. Use the asyncio "
            "client (fairfill_client.Client), or ccxt's asyncio classes, in the main thread"
        )
        self._parent.exit_now()

    def _say_stuck(self, _: int, frame: FrameType | None) -> None:
        self._parent.send_failure(
            f"the script has kept the clock from moving for {self._plan.patience:g} s of real time"
            f"{script.place_in(frame)}. It moves only while the script sleeps, or awaits the "
            "asyncio client. If the script is only slow, raise --patience"
        )
        self._parent.exit_now()


def _with_bot(genesis: Genesis) -> Genesis:
    if any(account.name == BOT for account in genesis.accounts):
        return genesis
    if not genesis.faucet:
        raise FairfillError(
            f"{{key}} needs a genesis with a faucet, or with an account called {BOT}"
        )
    return replace(genesis, accounts=[*genesis.accounts, AccountSpec(BOT, dict(genesis.faucet))])
