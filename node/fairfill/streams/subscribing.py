"""Reads the params of a subscription into a topic."""

from typing import TYPE_CHECKING, Literal

from fairfill.engine.state import State
from fairfill.streams.channels import CHANNELS
from fairfill.streams.stream import Topic
from fairfill.wire.errors import INVALID_PARAMS, RpcError
from fairfill.wire.requests import Interval, Name, Params, Symbol, Whole

if TYPE_CHECKING:
    ChannelName = str
else:
    ChannelName = Literal[tuple(CHANNELS)]


class SubscribeParams(Params, frozen=True):
    channel: ChannelName
    market: Symbol | None = None
    asset: Symbol | None = None
    account: Name | None = None
    depth: int | None = None
    interval: Interval | None = None
    since: Whole | None = None
    chain: Name | None = None


def topic_of(state: State, params: SubscribeParams, depth_max: int) -> Topic:
    channel, declared = params.channel, CHANNELS[params.channel]
    for name in ("market", "asset", "account", "depth", "interval"):
        given = getattr(params, name) is not None
        if given and name not in declared.params:
            message = f"unknown field {name!r} for the {channel} channel"
            raise RpcError("unknown_field", message, INVALID_PARAMS)
        if not given and name == declared.subject:
            raise RpcError("missing_field", f"the {channel} channel needs `{name}`", INVALID_PARAMS)
    if params.depth is not None and not 1 <= params.depth <= depth_max:
        message = f"`depth` must be from 1 to {depth_max} (depth_max)"
        raise RpcError("invalid_depth", message, INVALID_PARAMS, "depth_max")
    if params.market is not None:
        name = state.market(params.market).name
    elif params.asset is not None:
        name = state.coin(params.asset).symbol
    else:
        name = "" if params.account is None else state.account(params.account).name
    interval = (params.interval or "1m") if "interval" in declared.options else None
    return Topic(channel, name, params.depth, interval)
