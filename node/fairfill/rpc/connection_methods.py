"""The methods that change something: a connection's logins and streams, or the chain."""

import asyncio
from typing import Final

import msgspec

from fairfill.chain.blocks import Head
from fairfill.chain.credentials import new_key
from fairfill.engine.refusals import Refusal
from fairfill.rpc.call import AfterNextBlock, RpcCall
from fairfill.sequencer.requests import Advance, Answer
from fairfill.server.method import Methods
from fairfill.streams.subscribing import SubscribeParams, topic_of
from fairfill.wire import messages, requests
from fairfill.wire.errors import RpcError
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

    def reply(answer: Answer | RpcError) -> None:
        if isinstance(answer, RpcError):
            call.refuse(answer)
        else:
            call.answer({"account": params.account, "key": key, "height": answer.height})

    call.caller.session.register(params.account, key, reply)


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
    answered: asyncio.Future[Answer | RpcError] = asyncio.get_running_loop().create_future()
    role.send(Advance(params.time, answered.set_result))
    # Shielded, because the answer comes even if whoever asked for it has left.
    if isinstance(answer := await asyncio.shield(answered), RpcError):
        raise answer.copy()
    head = msgspec.json.decode(answer.recorded, type=Head)
    return {"height": head.height, "hash": head.hash.hex()}


@METHODS.add("connection", "On the demo, moves the market.", messages.Shaken, reads_state=False)
def shake(call: RpcCall, params: requests.ShakeParams) -> None:
    settings = call.caller.context.settings
    if (shaker := settings.shaker) is None:
        raise RpcError("not_supported", "only `fairfill demo` can shake its market")
    if settings.public and shaker.operator not in call.caller.session.accounts:
        raise RpcError("unauthorized", f"on a public node only {shaker.operator} may shake")
    shaker.shake(params.kind)
    call.answer({"kind": params.kind})
