"""The scenario files that the measures run, written once into the scratch directory."""

import random
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import orjson

from benchmarks import make_flow
from fairfill.engine import Engine
from fairfill.engine.rules import BlockParams
from fairfill.files.genesis_file import genesis_from
from fairfill.wire.reading import read_operation

Line = dict[str, Any]


def _written(path: Path, lines: Callable[[], Iterable[Line]]) -> Path:
    if not path.exists():
        draft = path.with_suffix(".part")
        with draft.open("wb") as file:
            file.writelines(orjson.dumps(line) + b"\n" for line in lines())
        draft.replace(path)
    return path


def plain_flow(scratch: Path, ops: int, resting: int) -> Path:
    path = scratch / f"plain-{ops}-{resting}.jsonl"
    return _written(path, lambda: make_flow.scenario(ops, 1, resting))


def fleeting_flow(scratch: Path, ops: int) -> Path:
    path = scratch / f"fleeting-{ops}.jsonl"
    return _written(path, lambda: make_flow.scenario(ops, 1, 1_000, fleeting=True))


def cap4_flow(scratch: Path, ops: int) -> Path:
    """The plain flow's operations, in a `cap4` market."""

    def lines() -> Iterator[Line]:
        flow: Any = make_flow.scenario(ops, 1, 1_000)
        first = next(flow)
        first["genesis"]["markets"][0]["rounding"] = "cap4"
        yield first
        yield from flow

    return _written(scratch / f"cap4-{ops}.jsonl", lines)


def margin_flow(scratch: Path, ops: int) -> Path:
    return _written(scratch / f"margin-{ops}.jsonl", lambda: MarginFlow().lines(ops))


@cache
def coin_genesis(accounts: int) -> Line:
    coin = {"backing": "CORE", "issuer": "oracle", "feeders": ["oracle"], "settle_delay": 3}
    funded = [{"name": f"t{n}", "balances": {"CORE": str(10**12)}} for n in range(accounts)]
    return {
        "time": make_flow.GENESIS_TIME,
        "assets": [{"symbol": "CORE", "precision": 0}, {"symbol": "USD", "precision": 0, **coin}],
        "markets": [{"base": "CORE", "quote": "USD"}],
        "accounts": [*funded, {"name": "oracle"}],
    }


class MarginFlow:
    """1,000 borrowers who stay just above the maintenance ratio, under a feed that wanders.

    Of 100 operations, 1 is a feed, 10 borrow, 5 ask for settlement, and the rest place and
    cancel orders around a book of 1,000. Every fill is a margin call or a settlement.
    """

    BORROWERS = 1_000
    TRADERS = 100

    def __init__(self) -> None:
        self.random = random.Random(1)
        self.genesis = coin_genesis(self.BORROWERS + self.TRADERS)
        self.engine = Engine(genesis_from(self.genesis, "the margin flow"))
        self.feed = 10_000
        self.placed = 0
        self.open: list[tuple[str, str]] = []

    def lines(self, ops: int) -> Iterator[Line]:
        yield {"genesis": self.genesis}
        time = make_flow.GENESIS_TIME
        for block in range(ops // make_flow.BLOCK_SIZE):
            time += make_flow.BLOCK_INTERVAL
            self.engine.begin_block(BlockParams(time))
            chosen = []
            for op in self._opening() if block == 0 else self._trading():
                self.engine.apply(read_operation(op))
                chosen.append(op)
            self.engine.end_block()
            yield {"time": time, "ops": chosen}

    def _opening(self) -> Iterator[Line]:
        yield self._publish()
        for number in range(self.BORROWERS, self.BORROWERS + self.TRADERS):
            yield _adjust(f"t{number}", 10**12, 10**10)

    def _trading(self) -> Iterator[Line]:
        for _ in range(make_flow.BLOCK_SIZE):
            roll = self.random.random()
            if roll < 0.01:
                yield self._publish()
            elif roll < 0.11:
                yield self._borrow()
            elif roll < 0.16:
                amount = str(self.random.randrange(10**4, 10**5))
                yield {"op": "settle", "account": self._trader(), "asset": "USD", "amount": amount}
            elif len(self.open) > 1_000:
                account, client_id = self.open.pop(self.random.randrange(len(self.open)))
                yield {"op": "cancel", "account": account, "client_id": client_id}
            else:
                yield self._place()

    def _trader(self) -> str:
        return f"t{self.BORROWERS + self.random.randrange(self.TRADERS)}"

    def _publish(self) -> Line:
        self.feed += self.random.randint(-10, 10) + (10_000 - self.feed) // 100
        return {"op": "publish_feed", "account": "oracle", "asset": "USD", "price": str(self.feed)}

    def _borrow(self) -> Line:
        name = f"t{self.random.randrange(self.BORROWERS)}"
        held = self.engine.state.coins["USD"].positions.get(name)
        collateral = self.random.randrange(1_000, 2_000)
        total = collateral + (held.collateral if held else 0)
        debt = total * self.feed * 1_000 // self.random.randrange(1_751, 1_754)
        return _adjust(name, debt - (held.debt if held else 0), collateral)

    def _place(self) -> Line:
        self.placed += 1
        account, client_id = self._trader(), f"o{self.placed}"
        self.open.append((account, client_id))
        size, distance = self.random.randrange(1, 4_000), self.random.randrange(1, 60)
        if self.random.random() < 0.5:
            terms = {"side": "sell", "price": str(10_500 + distance), "amount": str(size)}
        else:
            price = self.feed - distance
            terms = {"side": "buy", "price": str(price), "total": str(size * price)}
        order = {"op": "place", "account": account, "market": "CORE/USD", "client_id": client_id}
        return order | terms


def _adjust(account: str, debt: int, collateral: int) -> Line:
    change = {"debt": str(debt), "collateral": str(collateral)}
    return {"op": "adjust_position", "account": account, "asset": "USD", **change}
