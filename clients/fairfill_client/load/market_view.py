"""The market as a worker's traders see it, and the oracle that feeds it. None of it is timed."""

from dataclasses import replace
from time import perf_counter
from typing import Any, Final

from fairfill_client.connection import Json
from fairfill_client.errors import ClientError, RequestError
from fairfill_client.load.checked_connection import CheckedConnection, Shared
from fairfill_client.load.connections import all_of
from fairfill_client.load.plan import LoadError, Plan, share
from fairfill_client.load.schedule import Schedule
from fairfill_client.load.tally import Tally
from fairfill_client.traders import SCENARIOS, Crowd, Mix, Venue, View, read_mix
from fairfill_client.traders.staff import Oracle

FEED_SECONDS: Final = 1.0


class MarketView(CheckedConnection):
    """Each worker has one, with the same true price. Worker 0's also reports and sends feeds."""

    def __init__(self, shared: Shared, plan: Plan, info: Json, index: int) -> None:
        super().__init__(shared)
        self._plan = plan
        self._index = index
        mix = Mix() if plan.mix is None else read_mix(plan.mix)
        self.mix = replace(mix, scenario=plan.scenario or mix.scenario, following=plan.following)
        self._keys = plan.feeder_keys(info)
        self.view = View(Venue.from_info(info), info["time"])
        self._feed_at = 0.0
        self._shake_at = float("inf")
        self._clock_ms: float = info["time"] - perf_counter() * 1000

    async def connect(self, tag: str) -> Crowd:
        """`tag` makes the accounts' names new, so that runs can follow or overlap each other."""
        plan, view = self._plan, self.view
        await self._open(plan.urls[self._index % len(plan.urls)])
        await all_of(map(self._subscribe, [*view.subscriptions(), {"channel": "blocks"}]))
        size = share(plan.traders, plan.workers, self._index)
        prefix = f"{self._index}-"
        crowd = Crowd(view, self.mix, plan.seed, accounts=self._keys, size=size, prefix=prefix)
        for trader in crowd.traders:
            # The name seeds a trader, so the run's random tag is added only after it is built.
            trader.name, trader.treasury = f"load-{tag}{trader.name}", None
        self._crowd = crowd
        self._oracles = [one for one in crowd.staff if isinstance(one, Oracle) and not self._index]
        for oracle in self._oracles:
            try:
                await self._ask("login", {"account": oracle.name, "key": self._keys[oracle.name]})
            except RequestError as error:
                raise LoadError(f"--keys: cannot log in as {oracle.name}: {error}") from error
            if ops := crowd.turn(oracle):
                await self._ask("submit", {"ops": ops})
        return crowd

    def begin(self, schedule: Schedule) -> None:
        """A run too short to see its scenario's crash gets it a third of the way in."""
        scenario = SCENARIOS[self.mix.scenario]
        short = schedule.seconds <= scenario.first_shake_seconds and not self._plan.find_max
        if schedule.is_warm_up:
            if self.mix.following is not None:
                end = self._clock_ms + (schedule.start + schedule.seconds) * 1000
                self.mix.following.waits_until = int(end)
        elif short:
            self._shake_at = schedule.start + schedule.seconds / 3

    def advance(self, now: float) -> None:
        if now >= self._shake_at and (shake := SCENARIOS[self.mix.scenario].shake):
            self._shake_at = float("inf")
            self._crowd.truth.shake(shake)
        self._crowd.advance(int(self._clock_ms + now * 1000))
        if now >= self._feed_at:
            self._feed_at = now + FEED_SECONDS
            for oracle in self._oracles:
                if ops := self._crowd.turn(oracle):
                    self._connection.request("submit", {"ops": ops}, self._on_feed_reply)

    def describe(self, tally: Tally) -> None:
        if self._index:
            return
        view = self.view
        tally.called = sum(len(coin.called) for coin in view.coins.values())
        tally.prices = {name: top.price for name, top in view.books.items() if top.known}
        for symbol, coin in view.coins.items():
            if coin.feed and view.venue.assets[symbol].pegged:
                tally.prices[f"{symbol} feed"] = coin.feed

    def _on_feed_reply(self, reply: Any, error: ClientError | None) -> None:
        if error is None:
            self._meter.tally.feeds += sum(result["ok"] for result in reply["results"])

    def _on_snapshot(self, stream: Json, snapshot: Json) -> None:
        if stream["channel"] != "blocks":
            self.view.apply(stream, snapshot)

    def _on_message(self, channel: str, message: Json, held: int) -> None:
        if channel == "blocks":
            # Orders expire by the node's clock, which need not be this machine's.
            self._clock_ms = max(self._clock_ms, message["time"] - perf_counter() * 1000)
            if not self._index:
                self._meter.at(perf_counter()).trades += message["fills"]
            return
        self.view.apply(message, message)
        if channel == "margin" and not self._index:
            calls = sum(event["type"] == "margin_call" for event in message["events"])
            self._meter.at(perf_counter()).margin_calls += calls
