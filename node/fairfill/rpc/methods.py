"""The table of methods. Dispatch and `/asyncapi.json` both read it."""

from collections.abc import Awaitable, Callable
from typing import Any, Final, NamedTuple

from fairfill.chain.chain import Chain
from fairfill.history.index import Pace
from fairfill.server import history_queries, queries
from fairfill.server.context import Context
from fairfill.wire import messages, requests


class Paged(NamedTuple):
    """The result `{items, next}`."""

    item: type


class Method(NamedTuple):
    summary: str
    params: type[requests.Params]
    # A TypedDict, a page of one, or a tuple of TypedDicts whose fields stand side by side.
    result: Any
    # How it is answered: from memory, from the store, or else by the connection itself.
    from_memory: Callable[[Context, Any], object] | None = None
    from_store: Callable[[Chain, Any, Pace], Awaitable[object]] | None = None


METHODS: Final = {
    "info": Method(
        "The node, its chain and its limits.", requests.InfoParams, messages.Info, queries.info
    ),
    "register": Method(
        "Opens an account with the faucet's balances, and logs in.",
        requests.RegisterParams,
        messages.Registered,
    ),
    "login": Method(
        "Lets this connection act for an account.", requests.LoginParams, messages.LoggedIn
    ),
    "submit": Method(
        "Runs operations in one block, and answers once it is durable.",
        requests.SubmitParams,
        messages.Submitted,
    ),
    "quote": Method(
        "What an operation would do now.", requests.QuoteParams, messages.Quote, queries.quote
    ),
    "get_account": Method(
        "An account's balances, orders, positions and settlements.",
        requests.AccountParams,
        (messages.AtHeight, messages.AccountSnapshot),
        queries.get_account,
    ),
    "get_book": Method(
        "A market's book.",
        requests.BookParams,
        (messages.AtHeight, messages.Book),
        queries.get_book,
    ),
    "get_positions": Method(
        "A smartcoin's positions, weakest first.",
        requests.PositionsParams,
        Paged(messages.RankedPosition),
        queries.get_positions,
    ),
    "get_block": Method(
        "A block with its results.",
        requests.BlockParams,
        messages.Block,
        None,
        history_queries.get_block,
    ),
    "get_order": Method(
        "An order, open or closed.",
        requests.OrderParams,
        messages.PastOrder,
        None,
        history_queries.get_order,
    ),
    "get_trades": Method(
        "A market's trades.",
        requests.TradesParams,
        Paged(messages.Trade),
        None,
        history_queries.get_trades,
    ),
    "get_candles": Method(
        "A market's candles.",
        requests.CandlesParams,
        Paged(messages.Candle),
        None,
        history_queries.get_candles,
    ),
    "get_orders": Method(
        "An account's orders, open and closed.",
        requests.AccountPageParams,
        Paged(messages.PastOrder),
        None,
        history_queries.get_orders,
    ),
    "get_fills": Method(
        "An account's fills.",
        requests.AccountPageParams,
        Paged(messages.PastFill),
        None,
        history_queries.get_fills,
    ),
    "subscribe": Method(
        "Starts a stream. The fields of the channel's snapshot stand beside the result's.",
        requests.SubscribeParams,
        messages.Subscribed,
    ),
    "unsubscribe": Method("Ends a stream.", requests.SubscribeParams, messages.Subscribed),
    "advance": Method(
        "With --manual-blocks, seals what is queued into one block.",
        requests.AdvanceParams,
        messages.Sealed,
    ),
    "shake": Method("On the demo, moves the market.", requests.ShakeParams, messages.Shaken),
}
