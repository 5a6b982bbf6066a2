"""One trading connection: its traders take turns, and each reply is timed from when it was due."""

import secrets
from collections.abc import Sequence
from functools import partial
from itertools import cycle, islice
from time import perf_counter
from typing import Any

import orjson

from fairfill_client.connection import Json
from fairfill_client.errors import ClientError, RequestError
from fairfill_client.load.checked_connection import CheckedConnection, Shared
from fairfill_client.load.connections import all_of
from fairfill_client.load.ledger import Ledger, toggle_unmatched
from fairfill_client.load.paced_trader import PacedTrader
from fairfill_client.load.plan import LoadError
from fairfill_client.traders import Venue


class TradingConnection(CheckedConnection):
    def __init__(self, shared: Shared, paced_traders: Sequence[PacedTrader], venue: Venue) -> None:
        super().__init__(shared)
        self._paced_traders = {paced.trader.name: paced for paced in paced_traders}
        self._rotation = cycle(paced_traders)
        self._venue = venue
        self._ledgers: dict[str, Ledger] = {}
        self._unmatched: set[int] = set()
        self._outcomes_known = True
        self.unanswered = 0

    async def connect(self, url: str) -> None:
        await self._open(url)
        accounts = [{"account": name, "key": secrets.token_hex(16)} for name in self._paced_traders]
        try:
            await all_of(self._ask("register", each | {"simulated": True}) for each in accounts)
        except RequestError as error:
            raise LoadError(f"cannot register the traders: {error}") from error
        streams = ({"channel": "account", "account": name} for name in self._paced_traders)
        await all_of(map(self._subscribe, streams))

    def send(self, count: int, due: float) -> None:
        now = perf_counter()
        tally = self._meter.at(now)
        ops, deciding, places = [], [], []
        earliest = now
        for index, paced in enumerate(islice(self._rotation, count)):
            op = paced.decide(now)
            if op is None:
                op = paced.churn()
            else:
                deciding.append(paced)
            if op["op"] in ("place", "place_oco"):
                places.append(index)
            ops.append(op)
            if paced.acted_at < earliest:
                earliest = paced.acted_at
            paced.acted_at = now
        try:
            params = orjson.dumps({"ops": ops})
        except TypeError as error:
            raise LoadError(f"a trader's operation cannot be sent as JSON: {error}") from error
        on_reply = partial(self._on_reply, due, count, deciding, places)
        self._connection.request("submit", params, on_reply)
        self.unanswered += count
        tally.sent += count
        tally.lag.record(now - due, count)
        tally.last_send = now - self._meter.start
        tally.longest_idle = max(tally.longest_idle, now - earliest)

    async def audit(self) -> None:
        await all_of(
            self._ask("get_account", {"account": name}, ledger.audit)
            for name, ledger in self._ledgers.items()
        )
        for order_id in sorted(self._unmatched) if self._outcomes_known else ():
            self._checks.fail(
                "acknowledgement",
                f"order {order_id} is in a reply or in its account's stream, but not in both",
            )

    async def cancel_orders(self) -> None:
        await all_of(
            self._ask("submit", {"ops": [paced.trader.op("cancel_all")]})
            for name, paced in self._paced_traders.items()
            if self._ledgers[name].orders
        )

    def _on_snapshot(self, stream: Json, snapshot: Json) -> None:
        name, assets = stream["account"], self._venue.assets
        self._paced_traders[name].trader.account.apply(snapshot)
        self._ledgers[name] = Ledger(name, snapshot, assets, self._unmatched, self._checks)

    def _on_message(self, channel: str, message: Json, held: int) -> None:
        name = message["account"]
        self._ledgers[name].apply(message)
        self._paced_traders[name].observe(message)

    def _on_reply(
        self,
        due: float,
        count: int,
        deciding: list[PacedTrader],
        places: list[int],
        reply: Any,
        error: ClientError | None,
    ) -> None:
        now = perf_counter()
        tally = self._meter.at(now)
        self._connections.heard = True
        self.unanswered -= count
        for paced in deciding:
            paced.unanswered -= 1
        if isinstance(error, RequestError):
            # Not timed: quick rejections would flatter the latency.
            tally.rejected[error.reason] += count
            tally.rejections.setdefault(error.reason, error.message)
            self._outcomes_known &= error.reason != "outcome_unknown"
            return
        # An unanswered request is timed too: its true latency is at least this.
        tally.latency.record(now - due, count)
        if error is not None:
            tally.unanswered += count
            return
        tally.acknowledged += count
        tally.last_reply = now - self._meter.start
        tally.first_reply = min(tally.first_reply, tally.last_reply)
        results = reply["results"]
        if len(results) != count:
            self._checks.fail("results", f"{count} operations got {len(results)} results")
            self._outcomes_known = False
            return
        orders = 0
        for result in results:
            if not result["ok"]:
                tally.refused[result["reason"]] += 1
            elif "order_id" in result or "orders" in result:
                orders += 1
        for index in places:
            if results[index]["ok"]:
                for placed in results[index].get("orders") or [results[index]]:
                    toggle_unmatched(self._unmatched, placed["order_id"])
        if orders:
            self._deliveries.expect(reply["height"], due, orders)
