"""`fairfill.Exchange`: the engine with no server, store or clock."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from copy import copy
from functools import partial
from typing import Any, Final, Self, cast

import msgspec

from fairfill.engine import Engine, snapshot
from fairfill.engine.genesis import TIME_MAX
from fairfill.engine.hints import suggestion
from fairfill.engine.operations import Operation, Register
from fairfill.engine.refusals import Malformed, Refusal
from fairfill.errors import FairfillError
from fairfill.files.genesis_file import GenesisSource, genesis_of
from fairfill.history.candles import Candle, Series
from fairfill.server.ledger import Ledger
from fairfill.server.limits import Limits
from fairfill.server.methods import METHODS
from fairfill.server.session import from_client
from fairfill.streams.digest import BlockDigest, add_events
from fairfill.wire import present
from fairfill.wire.errors import RpcError
from fairfill.wire.exact_json import as_text
from fairfill.wire.present_exchange import Rankings
from fairfill.wire.reading import convert_operations, read, read_operations
from fairfill_client.errors import RequestError

Json = dict[str, Any]

_METHODS: Final = {name: each for name, each in METHODS.items() if each.kind == "ledger"}


class Exchange:
    """An exchange in memory, which moves only when you run a block.

    `genesis` is a dict, the path of a JSON or TOML file, or a preset's name. One that cannot be
    used raises `ValueError`. There are no keys: an operation acts for the account that it names.
    """

    def __init__(self, genesis: GenesisSource) -> None:
        try:
            self._engine = Engine(genesis_of(genesis))
        except FairfillError as error:
            raise ValueError(str(error)) from None
        self._height = 0
        self._minutes: defaultdict[str, Series] = defaultdict(partial(Series, 60))

    @property
    def height(self) -> int:
        return self._height

    @property
    def time(self) -> int:
        """Of the last block, in ms since 1970."""
        return self._engine.state.now

    def run(self, ops: Iterable[Json], time: int | None = None) -> BlockDigest:
        """Seals a block. Each operation succeeds or is refused alone, as on the wire.

        `time` is in ms and cannot go back. The clock gets there first, so what is due by then
        happens before the operations. Without it the clock stands still.
        The operation `register` opens an account with the faucet's balances.
        """
        if isinstance(ops, dict | str):
            raise TypeError("run takes a list of operations")
        state = self._engine.state
        time = state.now if time is None else time
        if type(time) is not int or not state.now <= time <= TIME_MAX:
            raise ValueError(f"`time` must be a whole number of ms from {state.now} to {TIME_MAX}")
        allowed = [op if type(op) is Register else from_client(op) for op in _read(list(ops))]
        events = self._engine.move_clock(time) if time > state.now else []
        results, traded = self._engine.run_block(time, allowed)
        events += traded
        self._height += 1
        block: BlockDigest = {
            "height": self._height,
            "time": time,
            "results": present.results(state, results),
            "trades": [],
            "trades_by_market": {},
            "margin": {},
        }
        add_events(block, state, events, self._minutes)
        return block

    def call(self, method: str, /, **params: Any) -> Json:
        """Answers any method that reads the present state, and none that reads history.

        What the wire would turn down raises `fairfill_client.RequestError`, with the same reason.
        """
        if method in METHODS and method not in _METHODS:
            raise RequestError("unknown_method", f"{method} needs a node; see `fairfill.testing`")
        if method not in _METHODS:
            hint = suggestion(method, _METHODS) or f"; use {', '.join(_METHODS)}"
            raise RequestError("unknown_method", f"no method is called {method!r}{hint}")
        declared = _METHODS[method]
        ledger = Ledger(self._engine, self._height, Limits(), Rankings(), self._minutes)
        try:
            result = declared.handler(ledger, read(as_text(params), declared.params))
        except (Malformed, RpcError) as error:
            raise RequestError(error.reason, error.message) from None
        return cast(Json, msgspec.json.decode(msgspec.json.encode(result)))

    def copy(self) -> Self:
        """A fork, which shares nothing with this one."""
        return copy(self)

    def __getstate__(self) -> tuple[Any, ...]:
        """It serves `copy`, and `pickle` for a search in several processes."""
        state = self._engine.state
        minutes = {name: [bar.fields() for bar in s.recent] for name, s in self._minutes.items()}
        return state.genesis, msgspec.json.encode(list(snapshot.dump(state))), self._height, minutes

    def __setstate__(self, saved: tuple[Any, ...]) -> None:
        genesis, rows, self._height, minutes = saved
        self._engine = snapshot.restore(genesis, msgspec.json.decode(rows))
        self._minutes = defaultdict(partial(Series, 60))
        for name, bars in minutes.items():
            self._minutes[name].recent = [Candle(*fields) for fields in bars]


def _read(ops: list[Json]) -> Sequence[Operation | Refusal]:
    return convert_operations(ops) or read_operations(as_text(ops))
