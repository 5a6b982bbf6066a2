"""Keeps the scores of the script's accounts block by block, in memory that does not grow."""

from collections import deque
from dataclasses import replace
from decimal import Decimal
from itertools import islice
from typing import Any, Final, NamedTuple

import orjson

from fairfill.backtest.scores import HORIZONS, Moment, Run, Sample, Score, Turnover
from fairfill.binance.errors import BinanceError
from fairfill.chain.chain import Chain
from fairfill.engine.events import Event, OrderChanged, PositionSeized, Traded
from fairfill.engine.rounds import net_holdings
from fairfill.engine.standings import DIGITS, Standings, unit_values
from fairfill.sequencer.requests import Answer
from fairfill.sequencer.sources import Source
from fairfill.server.call import Call
from fairfill.server.context import Observer
from fairfill.simulator.kinds import unit_for
from fairfill.simulator.watching import best_offer
from fairfill.wire import messages, present
from fairfill.wire.errors import RpcError

# With more than this, every other sample is dropped, and they are taken half as often.
SAMPLES_MAX: Final = 1_200
PLOTTED_ACCOUNTS_MAX: Final = 6
REASONS_MAX: Final = 30


class _Account:
    def __init__(self) -> None:
        self.score = Score()
        self.peak = Decimal()
        self.traded: dict[str, Turnover] = {}

    def note_profit(self, profit: Decimal) -> None:
        score, self.peak = self.score, max(self.peak, profit)
        score.profit, score.max_drawdown = profit, max(score.max_drawdown, self.peak - profit)


class _Fill(NamedTuple):
    """One that waits for its markouts."""

    time: int
    scores: tuple[Score, Score]
    role: str
    market: str
    # 1 for a buy, and -1 for a sale.
    sign: int
    middle: float
    volume: float

    def mark(self, horizon: int, move: float) -> None:
        points = self.sign * move / self.middle * 10_000
        for score in self.scores:
            moved, volume = score.moves.get((self.role, horizon), (0.0, 0.0))
            score.moves[self.role, horizon] = moved + points * self.volume, volume + self.volume


class Scorekeeper(Source, Observer):
    """A source only so that it is shown each block."""

    def __init__(self, chain: Chain, start: int, block_ms: int) -> None:
        self._chain, self._state, self._start = chain, chain.state, start
        self._unit = unit_for(self._state, ())
        self.accounts: dict[str, _Account] = {}
        self._total = _Account()
        self._last_order_id = self._state.last_order_id
        # The newest of each market, from when its book last had both sides.
        self._middles: dict[str, float] = {}
        self._waiting: dict[int, deque[_Fill]] = {horizon: deque() for horizon in HORIZONS}
        self._samples: list[Sample] = []
        self._sample_ms, self._next_sample = block_ms, start
        self._read_middles()
        self._sample()

    def note_answer(self, call: Call, result: object) -> None:
        """Many refusals never reach a block, so they are counted as the script hears of them."""
        for name in call.session.accounts:
            if name not in self.accounts:
                self.accounts[name] = _Account()
        ops: list[Any] = getattr(call.arguments, "ops", [])
        if isinstance(result, Answer) and b'"ok":false' in result.recorded:
            for op, each in zip(ops, orjson.loads(result.recorded), strict=True):
                if not each["ok"]:
                    self._count_refusal(_account_of(op), each["reason"])
        elif isinstance(result, RpcError) and call.method.is_queued:
            is_worded = isinstance(result, BinanceError)
            reason = result.message.partition(" (")[0].rstrip(".") if is_worded else result.reason
            for actor in [*map(_account_of, ops)] or [call.acting_account()]:
                self._count_refusal(actor, reason)

    def _count_refusal(self, name: object, reason: str) -> None:
        if isinstance(name, str) and name in self.accounts:
            for each in self.accounts[name].score.refusals, self._total.score.refusals:
                each[reason if reason in each or len(each) < REASONS_MAX else "other"] += 1

    def observe(self, block: list[Event]) -> None:
        state, accounts = self._state, self.accounts
        self._mark_out(state.now - 1)
        placed = {
            event.order_id: event
            for event in block
            if isinstance(event, OrderChanged) and event.order_id > self._last_order_id
            # The dialect's first order is in its block before its account has had any answer.
            if (name := event.account) in accounts or not state.accounts[name].simulated
        }
        for order in placed.values():
            for score in accounts.setdefault(order.account, _Account()).score, self._total.score:
                score.orders += 1
                # So that the report shows its market even if nothing fills.
                score.volumes.setdefault(order.market, 0.0)
        self._last_order_id = state.last_order_id
        fills = [
            fill
            for event in block
            if (type(event) is Traded and (event.maker in accounts or event.taker in accounts))
            or type(event) is PositionSeized
            for fill in present.fills(state, event, None)
            if fill["account"] in accounts
        ]
        if fills and not self._total.score.fills:
            markets = filter(None, (fill["market"] for fill in fills))
            self._unit = unit_for(state, [market.partition("/")[2] for market in markets])
        values = unit_values(state, self._unit, {}) if fills else {}
        for fill in fills:
            self._add_fill(fill, values)
        self._read_middles()
        self._mark_out(state.now)
        self._rank()
        if state.now >= self._next_sample:
            self._sample()

    def _add_fill(self, fill: messages.Fill, values: dict[str, Decimal]) -> None:
        """Valued at its own price if the unit is one of its sides, or else as in the standings."""
        account, market = self.accounts[fill["account"]], fill["market"]
        is_buy = fill["side"] == "buy"
        paid, received = Decimal(fill["paid"]), Decimal(fill["received"])
        legs = [(paid, fill["paid_asset"]), (received, fill["received_asset"])]
        (total, quote), (amount, base) = legs if is_buy else legs[::-1]
        size, symbol = (amount, base) if base == self._unit.symbol else (total, quote)
        shift = self._state.assets[symbol].precision - self._unit.precision
        volume = size * values.get(symbol, Decimal()).scaleb(shift)
        fee = volume * Decimal(fill["fee"]) / received if received else Decimal()
        scores = account.score, self._total.score
        for score in scores:
            score.fills += 1
            score.maker_fills += fill["role"] == "maker"
            score.volume += volume
            score.fees += fee
        if market is None or not (amount and total):
            return
        added = (
            (float(amount), float(total), 0.0, 0.0)
            if is_buy
            else (0.0, 0.0, float(amount), float(total))
        )
        sums = zip(account.traded.get(market, Turnover()), added, strict=True)
        account.traded[market] = Turnover(*(before + more for before, more in sums))
        for score in scores:
            score.volumes[market] = score.volumes.get(market, 0.0) + float(volume)
        price, sign = float(total / amount), 1 if is_buy else -1
        middle = self._middles.get(market) or price
        waiting = _Fill(self._state.now, scores, fill["role"], market, sign, middle, float(volume))
        waiting.mark(0, middle - price)
        for fills in self._waiting.values():
            fills.append(waiting)

    def _read_middles(self) -> None:
        for name, market in self._state.listed.items():
            (bid, _), (ask, _) = best_offer(market.bids), best_offer(market.asks)
            if bid and ask:
                self._middles[name] = (bid + ask) / 2

    def _mark_out(self, time: int) -> None:
        """The middle prices are those that stood at `time`."""
        for horizon, fills in self._waiting.items():
            while fills and fills[0].time + horizon * 1000 <= time:
                fill = fills.popleft()
                if (middle := self._middles.get(fill.market)) is not None:
                    fill.mark(horizon, middle - fill.middle)

    def _rank(self) -> None:
        state, total = self._state, Decimal()
        if not self.accounts:
            return
        simulated = any(state.accounts[name].simulated for name in self.accounts)
        ranked = Standings(state, self._unit, simulated, {})
        for name, account in self.accounts.items():
            if (index := ranked.index_of.get(name)) is not None:
                account.note_profit(Decimal(ranked.at(index).profit).scaleb(-self._unit.precision))
            total += account.score.profit
        self._total.note_profit(total)

    def _sample(self) -> None:
        state, positions = self._state, {}
        if len(self._samples) >= SAMPLES_MAX:
            self._samples, self._sample_ms = self._samples[::2], self._sample_ms * 2
        names = list(islice(self.accounts, PLOTTED_ACCOUNTS_MAX))
        for name, units in net_holdings(state, names).items():
            account = self.accounts[name]
            held = {symbol: count / state.assets[symbol].unit for symbol, count in units.items()}
            profit, fees = float(account.score.profit), float(account.score.fees)
            positions[name] = Moment(profit, fees, held, dict(account.traded))
        seconds, profit = (state.now - self._start) / 1000, float(self._total.score.profit)
        self._samples.append(Sample(seconds, dict(self._middles), profit, positions))
        self._next_sample = state.now + self._sample_ms

    def run(self, seed: int, seconds: float, cpu_seconds: float) -> Run:
        self._rank()
        self._sample()
        head, step = self._chain.head, Decimal(1).scaleb(-self._unit.precision)

        def rounded(score: Score) -> Score:
            names = "profit", "fees", "volume", "max_drawdown"
            sums: Any = {name: DIGITS.quantize(getattr(score, name), step) for name in names}
            return replace(score, **sums)

        return Run(
            seed=seed,
            hash=head.hash.hex(),
            start=self._start,
            seconds=int(seconds) if seconds % 1 == 0 else seconds,
            blocks=head.height,
            cpu_seconds=round(cpu_seconds, 3),
            unit=self._unit.symbol,
            accounts={name: rounded(account.score) for name, account in self.accounts.items()},
            total=rounded(self._total.score),
            samples=self._samples,
        )


def _account_of(op: Any) -> object:
    return op.get("account") if isinstance(op, dict) else getattr(op, "account", None)
