"""The methods that read the present state."""

from typing import Any

from fairfill.engine.book import BEYOND_ANY_KEY
from fairfill.server.ledger import Ledger
from fairfill.server.method import METHODS, Paged
from fairfill.server.session import from_client
from fairfill.streams.stream import Topic
from fairfill.streams.subscribing import SubscribeParams, topic_of
from fairfill.wire import messages, present_accounts, present_exchange, requests
from fairfill.wire.paging import whole_cursor
from fairfill.wire.reading import read_operation


@METHODS.add("ledger", "The node, its chain and its limits.", messages.Info)
def info(ledger: Ledger, params: requests.InfoParams) -> messages.ExchangeInfo:
    return ledger.info()


@METHODS.add("ledger", "What an operation would do now.", messages.Quote)
def quote(ledger: Ledger, params: requests.QuoteParams) -> dict[str, Any]:
    op = from_client(read_operation(params.op))
    return {"height": ledger.height, **present_exchange.quote(ledger.state, op, *ledger.quote(op))}


@METHODS.add(
    "ledger",
    "An account's balances, orders, positions and settlements.",
    (messages.AtHeight, messages.AccountSnapshot),
)
def get_account(ledger: Ledger, params: requests.AccountParams) -> dict[str, Any]:
    state = ledger.state
    snapshot = present_accounts.account_snapshot(state, state.account(params.account))
    return {"height": ledger.height, **snapshot}


@METHODS.add("ledger", "A market's book.", (messages.AtHeight, messages.Book))
def get_book(ledger: Ledger, params: requests.BookParams) -> dict[str, Any]:
    asked = SubscribeParams("book", params.market, depth=params.depth)
    topic = topic_of(ledger.state, asked, ledger.limits.depth_max)
    return {"height": ledger.height, **ledger.snapshot(topic)}


@METHODS.add(
    "ledger", "A market's best prices and its last 24 hours.", (messages.AtHeight, messages.Ticker)
)
def get_ticker(ledger: Ledger, params: requests.MarketParams) -> dict[str, Any]:
    topic = Topic("ticker", ledger.state.market(params.market).name)
    return {"height": ledger.height, **ledger.snapshot(topic)}


@METHODS.add(
    "ledger",
    "A smartcoin's positions, weakest first.",
    (messages.AtHeight, Paged(messages.RankedPosition)),
)
def get_positions(ledger: Ledger, params: requests.PositionsParams) -> dict[str, Any]:
    """Weakest first. With no cursor this gives the weakest page, and `next` goes on from it."""
    state = ledger.state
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
    return {"height": ledger.height, "items": items, "next": cursor_next}


@METHODS.add(
    "ledger", "The accounts, oldest first.", (messages.AtHeight, Paged(messages.AccountEntry))
)
def get_accounts(ledger: Ledger, params: requests.PageParams) -> dict[str, Any]:
    return {"height": ledger.height, **present_exchange.accounts(ledger.state, params)}


@METHODS.add(
    "ledger",
    "The accounts by their profit in this round, best first.",
    (messages.AtHeight, messages.InUnit, Paged(messages.Standing)),
)
def get_standings(ledger: Ledger, params: requests.StandingsParams) -> dict[str, Any]:
    return ledger.rankings.page(ledger.state, ledger.height, params, ledger.past_prices())
