"""The methods that change something: a connection's logins and streams, or the chain."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Final

import msgspec
from msgspec.structs import replace

from fairfill.chain.blocks import Head
from fairfill.chain.credentials import new_key
from fairfill.engine.hints import suggestion
from fairfill.engine.numbers import shown
from fairfill.engine.refusals import Refusal
from fairfill.rpc.call import AfterNextBlock, RpcCall
from fairfill.sequencer.host import NOT_A_DEMO
from fairfill.sequencer.requests import Advance, Answer, Reply, Request, Shake
from fairfill.sequencer.role import Role
from fairfill.server import history_queries, queries
from fairfill.server.method import Methods
from fairfill.streams.channels import CHANNELS
from fairfill.streams.subscribing import SubscribeParams, topic_of
from fairfill.wire import messages, requests
from fairfill.wire.errors import RpcError, invalid_params
from fairfill.wire.reading import read_operations

METHODS: Final = Methods()


@METHODS.add(
    "connection",
    "Opens an account with the faucet's balances, and logs in.",
    messages.Registered,
    reads_state=False,
    is_queued=True,
    catches_up=False,
)
def register(call: RpcCall, params: requests.RegisterParams) -> None:
    key = params.key or new_key()
    reply = _answering(call, account=params.account, key=key)
    call.caller.session.register(params.account, key, reply, params.code or "", params.simulated)


def _answering(call: RpcCall, **fields: object) -> Reply:
    def reply(answer: Answer | RpcError) -> None:
        if isinstance(answer, RpcError):
            call.refuse(answer)
        else:
            call.answer({**fields, "height": answer.height})

    return reply


@METHODS.add(
    "connection",
    "Replaces an account's key, and ends its other logins. For the account or the operator.",
    messages.Registered,
    reads_state=False,
    is_queued=True,
)
def set_key(call: RpcCall, params: requests.SetKeyParams) -> None:
    session, key = call.caller.session, params.key or new_key()
    if params.account in session.registering and not call.caller.context.role.sealing.manual:
        raise AfterNextBlock
    session.set_key(params.account, key, _answering(call, account=params.account, key=key))


@METHODS.add(
    "connection",
    "The operator says who may register: anyone, nobody, or whoever has the code.",
    messages.RegistrationSet,
    reads_state=False,
    is_queued=True,
)
def set_registration(call: RpcCall, params: requests.SetRegistrationParams) -> None:
    code = (params.code or "").strip() or None
    if (code is None) == (params.mode == "code"):
        raise invalid_params("the mode `code` needs a `code`, and the other modes take none")
    call.caller.session.set_registration(params.mode, code, _answering(call, mode=params.mode))


@METHODS.add(
    "connection", "Lets this connection act for an account.", messages.LoggedIn, reads_state=False
)
def login(call: RpcCall, params: requests.LoginParams) -> None:
    session = call.caller.session
    # A login sent behind its own `register` must see how that went.
    if params.account in session.registering and not call.caller.context.role.sealing.manual:
        raise AfterNextBlock
    session.login(params.account, params.key, params.cancel_on_disconnect)
    call.answer({"account": params.account})


@METHODS.add(
    "connection",
    "Runs operations in one block, and answers once it is durable.",
    messages.Submitted,
    reads_state=False,
    is_queued=True,
)
def submit(call: RpcCall, params: requests.SubmitParams) -> None:
    session = call.caller.session
    session.check_size(len(params.ops))
    accounts = [op.get("account") for op in params.ops if isinstance(op, dict)]
    named = [account for account in accounts if isinstance(account, str)]
    ops = read_operations(params.ops)
    # An account given as a number is known by its name only once its operation is read.
    named += [op.account for op in ops if not isinstance(op, Refusal)]
    key, deadline = params.idempotency_key, params.deadline
    session.submit(ops, call.answer_submit, key, deadline, call.size_bytes, named)


@METHODS.add(
    "connection",
    "Starts a stream. The fields of the channel's snapshot stand beside the result's.",
    messages.Subscribed,
)
def subscribe(call: RpcCall, params: SubscribeParams) -> None:
    caller = call.caller
    context, allowance = caller.context, caller.session.allowance
    if params.chain is not None and params.chain != context.chain.id:
        raise RpcError("wrong_chain", "this node has another chain; it may have been wiped")
    topic = topic_of(context.chain.state, params, context.limits.depth_max)
    is_new = topic not in caller.topics
    if is_new:
        allowance.check_subscriptions(len(caller.topics), [topic.depth])
    reply = context.hub.subscribe(caller.peer, topic, params.since, allowance.pace, allowance.scans)
    if is_new:
        allowance.count_subscription(topic.depth, 1)
        caller.topics.add(topic)
    call.answer(reply)


@METHODS.add("connection", "Ends a stream.", messages.Subscribed, is_free=True)
def unsubscribe(call: RpcCall, params: SubscribeParams) -> None:
    """Without `depth` or `interval` it ends the channel's streams of that name, at any."""
    caller, context = call.caller, call.caller.context
    asked = topic_of(context.chain.state, params, context.limits.depth_max)
    ended = [asked] if asked in caller.topics else []
    if not ended and params.depth is None and params.interval is None:
        ended = [topic for topic in caller.topics if topic[:2] == asked[:2]]
    for topic in ended:
        caller.unsubscribe(topic)
    call.answer({"height": context.chain.head.height, "resumed": False})


@METHODS.add(
    "connection",
    "With --manual-blocks, seals what is queued into one block.",
    messages.Sealed,
    reads_state=False,
)
async def advance(call: RpcCall, params: requests.AdvanceParams) -> messages.Sealed:
    role = call.caller.context.role
    if not role.sealing.manual:
        raise RpcError("not_supported", "`advance` needs a node started with --manual-blocks")
    answer = await _ask_leader(role, partial(Advance, params.time))
    head = msgspec.json.decode(answer.recorded, type=Head)
    return {"height": head.height, "hash": head.hash.hex()}


@METHODS.add("connection", "On the demo, moves the traders' true price.", messages.Shaken)
async def shake(call: RpcCall, params: requests.ShakeParams) -> messages.Shaken:
    context = call.caller.context
    if context.role.name == "leader" and not context.role.host.is_demo:
        raise NOT_A_DEMO.copy()
    if context.settings.public and not call.caller.session.is_operator():
        # A `kind` was refused as `unauthorized` before there were operators.
        reason = "unauthorized" if params.kind else "not_operator"
        raise RpcError(reason, "on a public node only the operator may shake")
    asked: messages.Shaken
    if params.kind and params.market is params.change is None:
        asked = {"kind": params.kind}
    elif params.kind is None and params.market is not None and params.change is not None:
        params = replace(params, market=context.chain.catalogue.market(params.market).name)
        asked = {"kind": "move", "market": params.market or "", "change": params.change or ""}
        asked |= {"seconds": params.seconds, "lasting": params.lasting}
    else:
        raise invalid_params("give either `kind`, or `market` and `change`")
    await _ask_leader(context.role, partial(Shake, params))
    return asked


@METHODS.add(
    "connection",
    "With --faults, breaks this node's other connections in a chosen way.",
    messages.FaultSet,
    reads_state=False,
    catches_up=False,
)
def fault(call: RpcCall, params: requests.FaultParams) -> None:
    caller, link = call.caller, call.caller.link
    if link is None:
        raise RpcError("not_supported", "`fault` needs a node started with --faults")
    if caller.context.settings.public and not caller.session.is_operator():
        raise RpcError("not_operator", "on a public node only the operator may ask for a fault")
    methods = [*METHODS, *queries.METHODS, *history_queries.METHODS]
    if params.method not in (None, *methods):
        methods += link.faults.dialect_methods()
    for field, known in ("method", methods), ("channel", list(CHANNELS)):
        if (name := getattr(params, field)) is not None and name not in known:
            raise invalid_params(f"no {field} is called {shown(name)}{suggestion(name, known)}")
    struck = link.faults.ask(params, link)
    call.answer({"kind": params.kind, "struck": struck, "armed": len(link.faults.armed)})


async def _ask_leader(role: Role, request: Callable[[Reply], Request]) -> Answer:
    answered: asyncio.Future[Answer | RpcError] = asyncio.get_running_loop().create_future()
    role.send(request(answered.set_result))
    # Shielded, because the answer comes even if whoever asked for it has left.
    if isinstance(answer := await asyncio.shield(answered), RpcError):
        raise answer.copy()
    return answer
