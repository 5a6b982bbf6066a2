"""What the process that runs a node adds to it while it leads: an operator, and perhaps traders."""

from collections.abc import Sequence
from itertools import islice

from fairfill.chain.chain import Chain
from fairfill.engine.events import Event
from fairfill.engine.hints import suggestion
from fairfill.engine.numbers import shown
from fairfill.engine.operations import Operation, SetOperator
from fairfill.engine.rules import BlockParams
from fairfill.errors import FairfillError
from fairfill.sequencer.sources import Source
from fairfill.store.records import CredentialRow
from fairfill.wire.errors import RpcError
from fairfill.wire.requests import ShakeParams

NOT_A_DEMO = RpcError("not_supported", "only `fairfill demo` can shake its market")


async def append_block(
    chain: Chain, time: int, ops: Sequence[Operation], keys: Sequence[CredentialRow] = ()
) -> list[Event]:
    """For a chain that has no sequencer running on it yet."""
    events: list[Event] = []
    execution = chain.begin(BlockParams(time), events)
    execution.run(list(ops))
    await chain.append(execution, chain.head.uptime, list(keys))
    return events


class Host:
    is_demo = False
    # In virtual time nobody feels the garbage collector's pauses, so nothing is spent on them.
    minds_pauses = True

    def __init__(self, operator: str | None = None) -> None:
        """`operator` is the account that `--operator` names."""
        self.operator = operator

    def check(self, chain: Chain) -> None:
        name, state = self.operator, chain.state
        if name is None:
            return
        if (founded := state.genesis.operator) and founded != name:
            raise FairfillError(f"the genesis makes {founded} the operator; leave out --operator")
        if name not in state.accounts:
            hint = suggestion(name, list(islice(state.accounts, 1_000)))
            raise FairfillError(f"--operator: no account is called {shown(name)}{hint}")

    async def prepare(self, chain: Chain) -> None:
        """Comes before a leader's first block."""
        if self.operator is not None and self.operator != chain.state.operator:
            await append_block(chain, chain.head.time, [SetOperator(self.operator)])

    async def sources(self, chain: Chain) -> list[Source]:
        """New ones for each time that this node leads."""
        return []

    def shake(self, params: ShakeParams) -> None:
        raise NOT_A_DEMO.copy()
