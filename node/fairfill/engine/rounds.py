"""Rounds: what each account holds, and how much of that is no profit of its trading."""

from fairfill.engine.ledger import Account, Asset
from fairfill.engine.state import State

# By account and symbol, in units.
Holdings = dict[str, dict[str, int]]


def net_holdings(state: State) -> Holdings:
    """All that each account has, in orders, collateral and settlements too, less its debt."""
    held = {
        name: {symbol: each.free + each.locked for symbol, each in account.balances.items()}
        for name, account in state.accounts.items()
    }
    for symbol, coin in state.coins.items():
        for name, position in coin.positions.items():
            _add(held[name], symbol, -position.debt)
            _add(held[name], coin.backing.symbol, position.collateral)
        for name, bid in coin.collateral_bids.items():
            _add(held[name], coin.backing.symbol, bid.collateral)
        for request in coin.requests:
            _add(held[request.owner.name], symbol, request.left)
    return held


def start_round(state: State) -> None:
    state.baselines = net_holdings(state)


def note_gift(state: State, account: Account, asset: Asset, units: int) -> None:
    """Call it once an operation is sure to stand, unless it is a quote."""
    if state.baselines is not None and not state.journal.depth:
        _add(state.baselines.setdefault(account.name, {}), asset.symbol, units)


def _add(held: dict[str, int], symbol: str, units: int) -> None:
    held[symbol] = held.get(symbol, 0) + units
