"""Presents accounts and smartcoins for the wire: their snapshots and their events."""

from typing import Any, cast

from fairfill.engine import orders
from fairfill.engine.catalogue import Catalogue
from fairfill.engine.events import (
    AccountReset,
    BalanceChanged,
    CallChanged,
    CallChangedAtFeed,
    CoinChanged,
    CollateralBidChanged,
    Event,
    FeedChanged,
    GloballySettled,
    Granted,
    OrderChanged,
    OrderFired,
    PositionChanged,
    PositionFilled,
    PositionFilledAtFeed,
    PositionSeized,
    PositionState,
    Redeemed,
    RequestChanged,
    Revived,
    SuspensionChanged,
    Swapped,
    Transferred,
)
from fairfill.engine.ledger import Account
from fairfill.engine.numbers import format_amount
from fairfill.engine.smartcoins.coin import RATIO_DECIMALS, Coin, Position
from fairfill.engine.state import State
from fairfill.wire import messages
from fairfill.wire.present import amount, change, collateral, fills, order


def account_snapshot(state: State, account: Account) -> messages.AccountSnapshot:
    name = account.name
    snapshot: messages.AccountSnapshot = {
        "balances": {
            held.asset.symbol: _balance(state, held.asset.symbol, held.free, held.locked)
            for held in account.holdings()
        },
        "orders": [
            order(state, orders.describe_open(account.orders[order_id]))
            for order_id in sorted(account.orders)
        ],
        "positions": [
            position(state, coin, coin.positions[name])
            for coin in state.coins.values()
            if name in coin.positions
        ],
        "settlements": [
            {
                "asset": request.coin.symbol,
                "amount": amount(state, request.coin.symbol, request.left),
                "due": request.due,
            }
            for request in [account.requests[serial] for serial in sorted(account.requests)]
        ],
        "collateral_bids": [
            {
                "asset": symbol,
                "debt": amount(state, symbol, coin.collateral_bids[name].debt),
                "collateral": collateral(state, symbol, coin.collateral_bids[name].collateral),
            }
            for symbol, coin in state.coins.items()
            if name in coin.collateral_bids
        ],
    }
    if account.suspended:
        snapshot["suspended"] = True
    return snapshot


def margin_snapshot(state: State, coin: Coin) -> messages.MarginSnapshot:
    called = [coin.by_rank[rank] for rank in coin.ranks.islice(0, len(coin.called))]
    return {
        "feed": coin.feed_text(),
        "squeeze_price": coin.squeeze_text(),
        "supply": amount(state, coin.symbol, coin.asset.supply),
        "settled": coin.settled,
        "fund": collateral(state, coin.symbol, coin.fund),
        "settlement_price": coin.settlement_text() if coin.settled else None,
        "next_maintenance": state.next_maintenance(),
        "called": [position(state, coin, held) for held in called],
    }


def position(catalogue: Catalogue, coin: Coin, held: Position) -> messages.Position:
    ratio, target = coin.ratio_of(held), held.target_text()
    current = PositionState(held.owner.name, coin.symbol, held.debt, held.collateral, ratio, target)
    return _position(catalogue, current)


def ranked_position(catalogue: Catalogue, coin: Coin, held: Position) -> messages.RankedPosition:
    ratio, call_price = coin.maintenance_ratio, None
    if held.debt and not coin.prediction:
        call_price = coin.text(held.debt * ratio.n, held.collateral * ratio.d)
    return {
        **position(catalogue, coin, held),
        "id": str(held.rank),
        "called": held.owner.name in coin.called,
        "call_price": call_price,
    }


def positions(catalogue: Catalogue, coin: Coin, held: list[Position]) -> messages.Positions:
    listed = [ranked_position(catalogue, coin, each) for each in held]
    return {"feed": coin.feed_text(), "positions": listed}


def _balance(catalogue: Catalogue, symbol: str, free: int, locked: int) -> messages.Balance:
    precision = catalogue.assets[symbol].precision
    return {"free": format_amount(free, precision), "locked": format_amount(locked, precision)}


def _position(catalogue: Catalogue, held: PositionState) -> messages.Position:
    return {
        "account": held.account,
        "asset": held.asset,
        "debt": amount(catalogue, held.asset, held.debt),
        "collateral": collateral(catalogue, held.asset, held.collateral),
        "ratio": None if held.ratio is None else format_amount(held.ratio, RATIO_DECIMALS),
        "target_ratio": held.target_ratio,
    }


def account_events(catalogue: Catalogue, name: str, events: list[Event]) -> messages.AccountEvents:
    """`events` are those of one block that concern the account."""
    presented: list[messages.AccountEvent] = []
    balances: dict[str, messages.Balance] = {}
    for event in events:
        if isinstance(event, OrderChanged):
            presented.append({"type": "order", **order(catalogue, event)})
        elif type(event) is BalanceChanged:
            balances[event.asset] = _balance(catalogue, event.asset, event.free, event.locked)
        else:
            for fill in fills(catalogue, event, name):
                presented.append({"type": "fill", **fill})
            other = _account_event(catalogue, event)
            if other is not None:
                presented.append(other)
    return {"events": presented, "balances": balances}


# These take an `object`, since for each field of an `Event` mypyc writes code for every kind.
def _account_event(catalogue: Catalogue, event: object) -> messages.AccountEvent | None:
    if type(event) is OrderFired:
        return {
            "type": "fired",
            "order_id": event.order_id,
            "client_id": event.client_id,
            "market": event.market,
            "trade_id": event.trade_id,
            "price": event.price,
        }
    if type(event) is PositionChanged:
        return {"type": "position", **_position(catalogue, event), "cause": event.cause}
    if isinstance(event, PositionFilled):
        cause = "settlement" if event.forced else "margin_fill"
        return {"type": "position", **_position(catalogue, event), "cause": cause}
    if type(event) is Transferred:
        return {
            "type": "transfer",
            "from": event.account,
            "to": event.to,
            "asset": event.asset,
            "amount": amount(catalogue, event.asset, event.amount),
        }
    if type(event) is Granted:
        granted = amount(catalogue, event.asset, event.amount)
        return {"type": "grant", "to": event.to, "asset": event.asset, "amount": granted}
    if type(event) is SuspensionChanged:
        return {"type": "suspension", "suspended": event.suspended}
    if type(event) is AccountReset:
        held = {symbol: amount(catalogue, symbol, n) for symbol, n in event.balances.items()}
        return {"type": "reset", "balances": held}
    if type(event) is Swapped:
        return {
            "type": "swap",
            "account": event.account,
            "to": event.to,
            "path": list(event.path),
            "sent": amount(catalogue, event.path[0], event.sent),
            "received": amount(catalogue, event.path[-1], event.received),
        }
    if type(event) is RequestChanged:
        request: messages.SettlementEvent = {
            "type": "settlement",
            "asset": event.asset,
            "amount": amount(catalogue, event.asset, event.amount),
            "due": event.due,
            "status": event.status,
        }
        if event.reason is not None:
            request["reason"] = event.reason
        return request
    return _fund_event(catalogue, event)


def _fund_event(
    catalogue: Catalogue, event: object
) -> messages.RedemptionEvent | messages.CollateralBidEvent | None:
    """These go to both the account and the `margin` channel."""
    if type(event) is Redeemed:
        return {
            "type": "redemption",
            "account": event.account,
            "asset": event.asset,
            "paid": amount(catalogue, event.asset, event.paid),
            "received": collateral(catalogue, event.asset, event.received),
            "fee": collateral(catalogue, event.asset, event.fee),
        }
    if type(event) is CollateralBidChanged:
        return {
            "type": "collateral_bid",
            "account": event.account,
            "asset": event.asset,
            "debt": amount(catalogue, event.asset, event.debt),
            "collateral": collateral(catalogue, event.asset, event.collateral),
            "status": event.status,
        }
    return None


def margin_events(catalogue: Catalogue, events: list[Event]) -> messages.MarginEvents:
    """`events` are those of one block that concern one smartcoin. Its totals come last."""
    totals = cast(CoinChanged, events[-1])
    presented: list[Any] = [
        _margin_event(catalogue, event) for event in events if type(event) is not CoinChanged
    ]
    return {
        "events": presented,
        "supply": amount(catalogue, totals.asset, totals.supply),
        "fund": collateral(catalogue, totals.asset, totals.fund),
        "settled": totals.settled,
        "next_maintenance": totals.next_maintenance,
    }


def _margin_event(catalogue: Catalogue, event: object) -> messages.MarginEvent | None:
    if type(event) is FeedChanged:
        return {"type": "feed", "feed": event.feed, "squeeze_price": event.squeeze_price}
    if isinstance(event, CallChanged):
        call: messages.MarginCallEvent = {
            "type": "margin_call" if event.called else "margin_cleared",
            **_position(catalogue, event),
            "feed": event.feed if type(event) is CallChangedAtFeed else None,
        }
        return call
    if isinstance(event, PositionFilled):
        listed = catalogue.markets[event.market].listed
        covered: messages.MarginFillEvent = {
            "type": "settlement" if event.forced else "margin_fill",
            **_position(catalogue, event),
            "debt_covered": amount(catalogue, event.asset, event.debt_covered),
            "collateral_paid": collateral(catalogue, event.asset, event.collateral_paid),
            "penalty": None,
            "feed": None,
            "price": event.price,
            "role": event.role,
            "counterparty": event.counterparty,
            "market": event.market if listed else None,
            "trade_id": event.trade_id if listed else None,
        }
        if type(event) is PositionFilledAtFeed:
            backing = catalogue.coins[event.asset].backing.symbol
            covered["penalty"] = change(catalogue, backing, event.penalty)
            covered["feed"] = event.feed
        return covered
    if type(event) is PositionSeized:
        return {
            "type": "position_seized",
            "account": event.account,
            "debt": amount(catalogue, event.asset, event.debt),
            "collateral_paid": collateral(catalogue, event.asset, event.paid),
        }
    if type(event) is GloballySettled:
        return {
            "type": "global_settlement",
            "cause": event.cause,
            "settlement_price": event.settlement_price,
            "fund": collateral(catalogue, event.asset, event.fund),
            "supply": amount(catalogue, event.asset, event.supply),
        }
    if type(event) is Revived:
        return {"type": "revival", "cause": event.cause}
    return _fund_event(catalogue, event)
