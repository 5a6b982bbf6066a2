"""Makes a scenario name its orders by client id.

Order ids count all accepted orders. Under other rules one more refusal shifts every later id, and
each cancel after it would miss its order.
"""

from itertools import count

from msgspec.structs import replace

from fairfill.engine.operations import Amend, Cancel, Operation, Place, PlaceOco
from fairfill.engine.state import State


class ClientIds:
    def __init__(self) -> None:
        self._new = (f"sim.{number}" for number in count(1))

    def name(self, op: Operation, state: State) -> Operation:
        if isinstance(op, Place) and op.client_id is None:
            return replace(op, client_id=next(self._new))
        if isinstance(op, PlaceOco):
            legs = [replace(leg, client_id=leg.client_id or next(self._new)) for leg in op.legs]
            return replace(op, legs=tuple(legs))
        if isinstance(op, Cancel | Amend) and op.order_id is not None and op.client_id is None:
            order = state.accounts[op.account].orders.get(op.order_id)
            # An order that is gone gets a name that nothing has.
            return replace(
                op, order_id=None, client_id=order.client_id if order else next(self._new)
            )
        return op
