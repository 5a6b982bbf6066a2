"""The methods that read memory. Call them only while the chain is durable."""

from typing import Any, Final, cast

from fairfill import __version__
from fairfill.chain.chain import Chain
from fairfill.engine import COMPILED
from fairfill.engine.book import BEYOND_ANY_KEY
from fairfill.engine.numbers import Ratio
from fairfill.server.context import Context
from fairfill.server.method import Methods, Paged
from fairfill.server.paging import whole_cursor
from fairfill.server.session import from_client
from fairfill.streams.subscribing import SubscribeParams, topic_of
from fairfill.wire import messages, present_accounts, present_exchange, requests
from fairfill.wire.errors import INTERNAL_ERROR, RpcError
from fairfill.wire.reading import read_operation

METHODS: Final = Methods()


@METHODS.add("memory", "The node, its chain and its limits.", messages.Info)
def info(context: Context, params: requests.InfoParams) -> messages.Info:
    chain, settings, sealing = context.chain, context.settings, context.role.sealing
    state, shakes = chain.state, context.role.host.is_demo
    return {
        "version": __version__,
        "chain": chain.id,
        "height": chain.head.height,
        "oldest_height": chain.oldest_height,
        "hash": chain.head.hash.hex(),
        "time": chain.head.time,
        "block_ms": sealing.block_ms,
        "manual_blocks": sealing.manual,
        "compiled": COMPILED,
        "role": context.role.name,
        "public": settings.public,
        "maintenance_interval": state.genesis.maintenance_interval,
        **present_exchange.listing(state),
        "faucet": state.faucet,
        "limits": context.limits.for_info(sealing.limits),
        "binance_port": settings.binance_port,
        "shake": None if not shakes else "operator" if settings.public else "anyone",
        "operator": state.operator,
        "registration": state.registration(),
    }


@METHODS.add("memory", "What an operation would do now.", messages.Quote)
def quote(context: Context, params: requests.QuoteParams) -> messages.Quote:
    state, op = context.chain.state, from_client(read_operation(params.op))
    try:
        result, events, locks = context.chain.engine.quote_with_locks(op)
    except Exception as error:
        # The quote is undone. But an engine that raises is no more to be trusted with a block.
        context.role.tasks.fail(error)
        message = "the node hit a bug and is stopping; see its log"
        raise RpcError("internal_error", message, INTERNAL_ERROR) from None
    quoted = present_exchange.quote(state, op, result, events, locks)
    return cast(messages.Quote, {"height": context.chain.head.height, **quoted})


@METHODS.add(
    "memory",
    "An account's balances, orders, positions and settlements.",
    (messages.AtHeight, messages.AccountSnapshot),
)
def get_account(context: Context, params: requests.AccountParams) -> dict[str, Any]:
    state = context.chain.state
    snapshot = present_accounts.account_snapshot(state, state.account(params.account))
    return {"height": context.chain.head.height, **snapshot}


@METHODS.add("memory", "A market's book.", (messages.AtHeight, messages.Book))
def get_book(context: Context, params: requests.BookParams) -> dict[str, Any]:
    asked = SubscribeParams("book", params.market, depth=params.depth)
    topic = topic_of(context.chain.state, asked, context.limits.depth_max)
    return {"height": context.chain.head.height, **context.hub.snapshot(topic)}


@METHODS.add(
    "memory", "A market's best prices and its last 24 hours.", (messages.AtHeight, messages.Ticker)
)
def get_ticker(context: Context, params: requests.MarketParams) -> dict[str, Any]:
    asked = SubscribeParams("ticker", params.market)
    topic = topic_of(context.chain.state, asked, context.limits.depth_max)
    return {"height": context.chain.head.height, **context.hub.snapshot(topic)}


@METHODS.add(
    "memory",
    "A smartcoin's positions, weakest first.",
    (messages.AtHeight, Paged(messages.RankedPosition)),
)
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


@METHODS.add(
    "memory", "The accounts, oldest first.", (messages.AtHeight, Paged(messages.AccountEntry))
)
def get_accounts(context: Context, params: requests.PageParams) -> dict[str, Any]:
    chain = context.chain
    return {"height": chain.head.height, **present_exchange.accounts(chain.state, params)}


@METHODS.add(
    "memory",
    "The accounts by their profit in this round, best first.",
    (messages.AtHeight, messages.InUnit, Paged(messages.Standing)),
)
def get_standings(context: Context, params: requests.StandingsParams) -> dict[str, Any]:
    chain = context.chain
    return context.rankings.page(chain.state, chain.head.height, params, past_prices(chain))


def past_prices(chain: Chain) -> dict[str, Ratio]:
    """Trades under the first rules left no last price in the state, but they left candles."""
    return {
        name: Ratio(days[-1].close, market.ticks_per_whole)
        for name, market in chain.state.listed.items()
        if market.last_trade_id
        and market.last_price is None
        and (days := chain.history.series[name]["1d"].recent)
    }
