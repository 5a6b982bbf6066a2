"""Rounds: what each account holds, and how much of that is no profit of its trading."""

from collections.abc import Collection

from fairfill.engine.ledger import Account, Asset
from fairfill.engine.state import State

# By account and symbol, in units.
Holdings = dict[str, dict[str, int]]


def net_holdings(state: State, names: Collection[str]) -> Holdings:
    """All that each account has, in orders, collateral and settlements too, less its debt."""
    held: Holdings = {}
    for name in names:
        account = state.accounts[name]
        held[name] = {symbol: each.free + each.locked for symbol, each in account.balances.items()}
        for request in account.requests.values():
            _add(held[name], request.coin.symbol, request.left)
    for symbol, coin in state.coins.items():
        for name in coin.positions.keys() & held.keys():
            _add(held[name], symbol, -coin.positions[name].debt)
            _add(held[name], coin.backing.symbol, coin.positions[name].collateral)
        for name in coin.collateral_bids.keys() & held.keys():
            _add(held[name], coin.backing.symbol, coin.collateral_bids[name].collateral)
    return held


def start_round(state: State) -> None:
    """Visits only the accounts that have moved since the last one."""
    holders = state.changes.holders
    state.baselines = baselines = state.baselines or {}
    # A quoted registration leaves a name with no account.
    baselines.update(net_holdings(state, [name for name in holders if name in state.accounts]))
    state.changes.not_reset.update(holders)
    holders.clear()
    # So that each balance's next move lists its account again.
    state.journal.epoch += 1


def record_deposit(state: State, account: Account, asset: Asset, units: int) -> None:
    """Call it once an operation is sure to stand, unless it is a quote."""
    if state.baselines is not None and not state.journal.depth:
        _add(state.baselines.setdefault(account.name, {}), asset.symbol, units)


def _add(held: dict[str, int], symbol: str, units: int) -> None:
    held[symbol] = held.get(symbol, 0) + units
