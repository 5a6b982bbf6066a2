"""The sequence in which a block runs the requests that it takes."""

from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from hashlib import blake2s
from typing import Final, Literal, TypeVar, get_args

from fairfill.engine.operations import Amend, Cancel, CancelAll, Operation, Place, PlaceOco
from fairfill.engine.refusals import Refusal
from fairfill.engine.state import State
from fairfill.sequencer.requests import Registration, SessionEnd, Submission
from fairfill.sequencer.sources import SourceRequest

Ordering = Literal["arrival", "cancels_first", "shuffled"]
ORDERINGS: Final = get_args(Ordering)

Queued = Submission | Registration | SessionEnd | SourceRequest
Q = TypeVar("Q", bound=Queued)
Rank = tuple[int, bytes]


def in_sequence(requests: Sequence[Q], ordering: Ordering, state: State, parent: bytes) -> list[Q]:
    """`requests` are in order of arrival. None passes an earlier one of its sender or account."""
    if ordering == "arrival":
        return list(requests)
    own_rank = _cancels_first(state) if ordering == "cancels_first" else _shuffled(parent)
    ranks: list[Rank] = []
    # By account, and by sender, the rank of its newest request.
    newest: dict[Hashable, Rank] = {}
    marked: dict[int, set[str]] = {}
    for request in requests:
        accounts = _accounts(request, state, marked)
        keys: list[Hashable] = [*accounts]
        if not isinstance(request, SessionEnd):
            keys.append((request.sender,))
        rank = max([own_rank(request, accounts), *(newest[key] for key in keys if key in newest)])
        newest.update(dict.fromkeys(keys, rank))
        ranks.append(rank)
    # The sort is stable, so equal ranks stay in order of arrival.
    return [requests[index] for index in sorted(range(len(ranks)), key=ranks.__getitem__)]


def _operations(request: Queued) -> list[Operation]:
    if isinstance(request, SessionEnd):
        return []
    if isinstance(request, Registration):
        return [request.op]
    return [op for op in request.ops if not isinstance(op, Refusal)]


def _accounts(request: Queued, state: State, marked: dict[int, set[str]]) -> list[str]:
    """`marked` gathers, by session, the accounts that this block marks orders for."""
    if isinstance(request, SessionEnd):
        owners = {order.owner.name for order in state.sessions.get(request.mark, {}).values()}
        return sorted(owners | marked.get(request.mark, set()))
    ops = _operations(request)
    for op in ops:
        if isinstance(op, Place | PlaceOco) and op.session is not None:
            marked.setdefault(op.session, set()).add(op.account)
    return list(dict.fromkeys(op.account for op in ops))


def _cancels_first(state: State) -> Callable[[Queued, list[str]], Rank]:
    def rank(request: Queued, accounts: list[str]) -> Rank:
        is_scripted = isinstance(request, SourceRequest) and request.script is not None
        may_take = is_scripted or not all(_cannot_take(op, state) for op in _operations(request))
        return int(may_take), b""

    return rank


def _cannot_take(op: Operation, state: State) -> bool:
    if isinstance(op, Place):
        return op.tif == "post_only"
    if not isinstance(op, Amend):
        return isinstance(op, Cancel | CancelAll)
    if (owner := state.accounts.get(op.account)) is None:
        return True
    if op.order_id is None:
        order = owner.by_client_id.get(op.client_id or "")
    else:
        order = owner.orders.get(op.order_id)
    # An order that is not open yet comes from an earlier request, which this one cannot pass.
    return order is None or order.terms.tif == "post_only"


def _shuffled(parent: bytes) -> Callable[[Queued, list[str]], Rank]:
    counts: Counter[str] = Counter()

    def rank(request: Queued, accounts: list[str]) -> Rank:
        turn = max((counts[account] for account in accounts), default=0)
        counts.update(accounts)
        name = accounts[0] if accounts else ""
        if isinstance(request, SourceRequest):
            name = request.sender
        return turn, blake2s(parent + name.encode(errors="replace"), digest_size=8).digest()

    return rank
