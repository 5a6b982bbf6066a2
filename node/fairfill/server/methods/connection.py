"""The methods that change something: a connection's logins and streams, or the chain."""

import asyncio
from collections.abc import Callable
from functools import partial
from hmac import compare_digest
from typing import Any

import msgspec
from msgspec.structs import replace

from fairfill.chain.blocks import Head
from fairfill.chain.credentials import hash_code, new_key
from fairfill.engine.hints import suggestion
from fairfill.engine.numbers import shown
from fairfill.sequencer.host import NOT_A_DEMO
from fairfill.sequencer.requests import Advance, Answer, Reply, Request, Shake
from fairfill.sequencer.role import Role
from fairfill.server.call import Call
from fairfill.server.method import METHODS
from fairfill.streams.channels import CHANNELS
from fairfill.streams.subscribing import SubscribeParams, topic_of
from fairfill.wire import messages, requests
from fairfill.wire.errors import RpcError, invalid_params


def _with_height(call: Call, **fields: object) -> Reply:
    return call.when_stored(lambda answer: {**fields, "height": answer.height})


@METHODS.add(
    "queue", "Opens an account with the faucet's balances, and logs in.", messages.Registered
)
def register(call: Call, params: requests.RegisterParams) -> None:
    key = params.key or new_key()
    reply = _with_height(call, account=params.account, key=key)
    call.session.register(params.account, key, reply, params.code or "", params.simulated)


@METHODS.add(
    "queue",
    "Replaces an account's key, and ends its other logins. For the account or the operator.",
    messages.Registered,
)
def set_key(call: Call, params: requests.SetKeyParams) -> None:
    key = params.key or new_key()
    call.session.set_key(params.account, key, _with_height(call, account=params.account, key=key))


@METHODS.add(
    "queue",
    "The operator says who may register: anyone, nobody, or whoever has the code.",
    messages.RegistrationSet,
)
def set_registration(call: Call, params: requests.SetRegistrationParams) -> None:
    code = (params.code or "").strip() or None
    if (code is None) == (params.mode == "code"):
        raise invalid_params("the mode `code` needs a `code`, and the other modes take none")
    call.session.set_registration(params.mode, code, _with_height(call, mode=params.mode))


@METHODS.add("memory", "Whether this is the join code in force.", messages.CodeChecked)
def check_code(call: Call, params: requests.CodeParams) -> messages.CodeChecked:
    """A wrong one costs what it does in `register`, so this is no quicker way to guess."""
    chain, failures = call.context.chain, call.connection.allowance.failed_logins
    failures.check()
    works = compare_digest(chain.credentials.code_hash, hash_code(chain.id, params.code))
    if not works:
        failures.charge()
    return {"works": works and call.catalogue.registration() == "code"}


@METHODS.add("connection", "Lets this connection act for an account.", messages.LoggedIn)
def login(call: Call, params: requests.LoginParams) -> messages.LoggedIn:
    call.session.login(params.account, params.key, params.cancel_on_disconnect)
    return {"account": params.account}


@METHODS.add(
    "queue", "Runs operations in one block, and answers once it is durable.", messages.Submitted
)
def submit(call: Call, params: requests.SubmitParams) -> None:
    key, deadline = params.idempotency_key, params.deadline
    call.connection.session.read_and_submit(params.ops, call.answer, key, deadline, call.size_bytes)


@METHODS.add(
    "stream",
    "Starts a stream. The fields of the channel's snapshot stand beside the result's.",
    messages.Subscribed,
)
def subscribe(call: Call, params: SubscribeParams) -> dict[str, Any]:
    context, connection, allowance = call.context, call.connection, call.connection.allowance
    if params.chain is not None and params.chain != context.chain.id:
        raise RpcError("wrong_chain", "this node has another chain; it may have been wiped")
    topic = topic_of(call.state, params, context.limits.depth_max)
    connection.check_room([topic])
    reply = context.hub.subscribe(connection, topic, params.since, allowance.pace, allowance.scans)
    connection.note_subscribed(topic)
    return reply


@METHODS.add("stream", "Ends a stream.", messages.Subscribed, is_free=True)
def unsubscribe(call: Call, params: SubscribeParams) -> messages.Subscribed:
    """Without `depth` or `interval` it ends the channel's streams of that name, at any."""
    topics = call.connection.topics
    asked = topic_of(call.state, params, call.context.limits.depth_max)
    ended = [asked] if asked in topics else []
    if not ended and params.depth is None and params.interval is None:
        ended = [topic for topic in topics if topic[:2] == asked[:2]]
    for topic in ended:
        call.connection.unsubscribe(topic)
    return {"height": call.height, "resumed": False}


@METHODS.add(
    "connection", "With --manual-blocks, seals what is queued into one block.", messages.Sealed
)
async def advance(call: Call, params: requests.AdvanceParams) -> messages.Sealed:
    if not call.context.role.sealing.manual:
        raise RpcError("not_supported", "`advance` needs a node started with --manual-blocks")
    answer = await _ask_leader(call.context.role, partial(Advance, params.time))
    head = msgspec.json.decode(answer.recorded, type=Head)
    return {"height": head.height, "hash": head.hash.hex()}


@METHODS.add("connection", "On the demo, moves the traders' true price.", messages.Shaken)
async def shake(call: Call, params: requests.ShakeParams) -> messages.Shaken:
    role = call.context.role
    if role.name == "leader" and not role.host.is_demo:
        raise NOT_A_DEMO.copy()
    _check_operator_if_public(call, "shake")
    asked: messages.Shaken
    if params.kind and params.market is params.change is None:
        asked = {"kind": params.kind}
    elif params.kind is None and params.market is not None and params.change is not None:
        params = replace(params, market=call.catalogue.market(params.market).name)
        asked = {"kind": "move", "market": params.market or "", "change": params.change or ""}
        asked |= {"seconds": params.seconds, "lasting": params.lasting}
    else:
        raise invalid_params("give either `kind`, or `market` and `change`")
    await _ask_leader(role, partial(Shake, params))
    return asked


@METHODS.add(
    "connection",
    "With --faults, breaks this node's other connections in a chosen way.",
    messages.FaultSet,
)
def fault(call: Call, params: requests.FaultParams) -> messages.FaultSet:
    if (faults := call.context.faults) is None:
        raise RpcError("not_supported", "`fault` needs a node started with --faults")
    _check_operator_if_public(call, "ask for a fault")
    methods = [*METHODS, *call.context.settings.binance_methods]
    for field, known in ("method", methods), ("channel", list(CHANNELS)):
        if (name := getattr(params, field)) is not None and name not in known:
            raise invalid_params(f"no {field} is called {shown(name)}{suggestion(name, known)}")
    struck = faults.ask(params, call.connection)
    return {"kind": params.kind, "struck": struck, "armed": len(faults.armed)}


def _check_operator_if_public(call: Call, action: str) -> None:
    if call.context.settings.public and not call.session.is_operator():
        raise RpcError("not_operator", f"on a public node only the operator may {action}")


async def _ask_leader(role: Role, request: Callable[[Reply], Request]) -> Answer:
    answered: asyncio.Future[Answer | RpcError] = asyncio.get_running_loop().create_future()
    role.send(request(answered.set_result))
    # Shielded, because the answer comes even if whoever asked for it has left.
    if isinstance(answer := await asyncio.shield(answered), RpcError):
        raise answer.copy()
    return answer
