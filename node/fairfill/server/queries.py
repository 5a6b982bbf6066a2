"""The methods that read memory. Call them only while the chain is durable."""

from typing import Any, Final

import msgspec

from fairfill import __version__
from fairfill.engine import COMPILED
from fairfill.engine.book import BEYOND_ANY_KEY
from fairfill.engine.refusals import Refusal
from fairfill.server.context import Context
from fairfill.server.session import from_client
from fairfill.streams.channels import Topic
from fairfill.wire import messages, present, present_accounts, requests
from fairfill.wire.errors import INVALID_PARAMS, RpcError, invalid_params
from fairfill.wire.reading import read_operation

# The params that each channel takes, the first of which it needs.
CHANNEL_PARAMS: Final = {
    "book": ("market", "depth"),
    "orders": ("market",),
    "trades": ("market",),
    "margin": ("asset",),
    "account": ("account",),
    "candles": ("market", "interval"),
    "ticker": ("market",),
    "blocks": (),
}


def info(context: Context, params: requests.InfoParams) -> messages.Info:
    chain, settings, shaker = context.chain, context.settings, context.shaker
    genesis = chain.state.genesis
    return {
        "version": __version__,
        "chain": chain.id,
        "height": chain.head.height,
        "oldest_height": chain.oldest_height,
        "hash": chain.head.hash.hex(),
        "time": chain.head.time,
        "block_ms": settings.block_ms,
        "manual_blocks": settings.manual_blocks,
        "compiled": COMPILED,
        "role": context.intake.role,
        "public": settings.public,
        "maintenance_interval": genesis.maintenance_interval,
        "assets": msgspec.to_builtins(genesis.assets),
        "markets": msgspec.to_builtins(genesis.markets),
        "faucet": genesis.faucet,
        "limits": context.limits.listed(),
        "binance_port": context.binance_port,
        "shake": None if shaker is None else "operator" if settings.public else "anyone",
        "operator": None if shaker is None else shaker.operator,
    }


def quote(context: Context, params: requests.QuoteParams) -> messages.Quote:
    state, op = context.chain.state, from_client(read_operation(params.op))
    result, events = context.chain.engine.quote(op)
    account = "" if isinstance(op, Refusal) else op.account
    return {
        "height": context.chain.head.height,
        "result": present.result(state, result),
        "fills": present.fill_rows(state, events),
        "own_fills": [fill for event in events for fill in present.fills(state, event, account)],
    }


def get_account(context: Context, params: requests.AccountParams) -> dict[str, Any]:
    state = context.chain.state
    snapshot = present_accounts.account_snapshot(state, state.account(params.account))
    return {"height": context.chain.head.height, **snapshot}


def get_book(context: Context, params: requests.BookParams) -> dict[str, Any]:
    topic = topic_of(context, requests.SubscribeParams("book", params.market, depth=params.depth))
    return {"height": context.chain.head.height, **context.hub.snapshot(topic)}


def get_positions(context: Context, params: requests.PositionsParams) -> dict[str, Any]:
    """Weakest first. With no cursor this gives the weakest page, and `next` goes on from it."""
    state = context.chain.state
    coin = state.coin(params.asset)
    backwards = params.before is not None
    cursor = whole_cursor(params, BEYOND_ANY_KEY**2)
    if backwards:
        end = coin.ranks.bisect_left(cursor or 0)
        start = max(0, end - params.limit)
    else:
        start = coin.ranks.bisect_right(cursor or 0)
        end = min(len(coin.ranks), start + params.limit)
    items = [
        present_accounts.ranked_position(state, coin, coin.by_rank[rank])
        for rank in coin.ranks[start:end]
    ]
    more = start > 0 if backwards else end < len(coin.ranks)
    cursor_next = items[0 if backwards else -1]["id"] if more else None
    return {"height": context.chain.head.height, "items": items, "next": cursor_next}


def one_cursor(params: requests.PageParams) -> int | str | None:
    if params.after is not None and params.before is not None:
        raise invalid_params("give `after` or `before`, not both")
    return params.before if params.after is None else params.after


def whole_cursor(params: requests.PageParams, most: int) -> int | None:
    cursor = one_cursor(params)
    if isinstance(cursor, str) and not (cursor.isascii() and cursor.isdigit()):
        raise invalid_params("the cursor must be a whole number, as `next` gives it")
    return None if cursor is None else min(int(cursor), most)


def topic_of(context: Context, params: requests.SubscribeParams) -> Topic:
    state, channel, takes = context.chain.state, params.channel, CHANNEL_PARAMS[params.channel]
    for name in ("market", "asset", "account", "depth", "interval"):
        given = getattr(params, name) is not None
        if given and name not in takes:
            message = f"unknown field {name!r} for the {channel} channel"
            raise RpcError("unknown_field", message, INVALID_PARAMS)
        if not given and name in takes[:1]:
            raise RpcError("missing_field", f"the {channel} channel needs `{name}`", INVALID_PARAMS)
    most = context.limits.depth_max
    if params.depth is not None and not 1 <= params.depth <= most:
        message = f"`depth` must be from 1 to {most} (depth_max)"
        raise RpcError("invalid_depth", message, INVALID_PARAMS, "depth_max")
    if params.market is not None:
        interval = (params.interval or "1m") if channel == "candles" else None
        return Topic(channel, state.market(params.market).name, params.depth, interval)
    if params.asset is not None:
        return Topic(channel, state.coin(params.asset).symbol)
    return Topic(channel, "" if params.account is None else state.account(params.account).name)
