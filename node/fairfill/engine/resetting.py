"""`start_round` with `reset`: accounts start again, as if they had just registered."""

from collections import Counter

from fairfill.engine import orders, refusals
from fairfill.engine.events import AccountReset, Granted
from fairfill.engine.ledger import Account
from fairfill.engine.numbers import LIMIT, parse_amount
from fairfill.engine.refusals import Malformed, Refusal
from fairfill.engine.rounds import net_holdings
from fairfill.engine.smartcoins import revival, settlement
from fairfill.engine.state import State


def reset_accounts(state: State, operator: Account) -> Refusal | None:
    """Visits only the accounts that may have changed since the last reset."""
    state.need_rules_3("`reset`")
    if state.faucet is None:
        raise Malformed("invalid_field", "`reset` gives the faucet's balances, and there is none")
    faucet = {
        symbol: units
        for symbol, text in state.faucet.items()
        if (units := parse_amount(text, state.assets[symbol].precision, symbol))
    }
    changes = state.changes
    moved = set(state.accounts) if changes.is_faucet_new else changes.holders | changes.not_reset
    debtors = {name for coin in state.coins.values() for name in coin.positions.keys() & moved}
    names = sorted([name for name in moved - debtors if _is_player(state, name)])
    given_up: Counter[str] = Counter()
    for held in net_holdings(state, names).values():
        given_up.update(held)
    for symbol, units in faucet.items():
        if state.assets[symbol].supply - given_up[symbol] + units * len(names) >= LIMIT:
            return refusals.SUPPLY_LIMIT
    if state.journal.depth:
        return None
    chosen, refunded = set(names), set[str]()
    for coin in state.coins.values():
        refunded |= settlement.refund_requests(state, coin, chosen)
        refunded |= revival.refund_bids(state, coin, chosen)
    for name in names:
        _reset(state, state.accounts[name], faucet, operator, name in refunded)
    changes.not_reset.intersection_update(debtors)
    # It keeps smartcoins only for as long as it is the operator.
    changes.not_reset.add(operator.name)
    changes.is_faucet_new = False
    return None


def _is_player(state: State, name: str) -> bool:
    # A quoted registration leaves a name with no account.
    return name in state.accounts and not state.accounts[name].simulated


def _reset(
    state: State, account: Account, faucet: dict[str, int], operator: Account, changed: bool
) -> None:
    changed = changed or account.order_count > 0
    orders.cancel_many(state, account.orders.values(), "reset")
    held = {balance.asset.symbol: balance.free for balance in account.holdings()}
    for symbol in held | faucet:
        asset, more = state.assets[symbol], faucet.get(symbol, 0) - held.get(symbol, 0)
        is_coin = symbol in state.coins
        if more == 0 or (is_coin and account is operator):
            continue
        changed = True
        account.credit(asset, more)
        if is_coin:
            # Somebody still owes it, so it cannot be destroyed.
            operator.credit(asset, -more)
            state.events.append(Granted(operator.name, symbol, -more))
        else:
            asset.supply += more
    if changed:
        balances = {balance.asset.symbol: balance.free for balance in account.holdings()}
        state.events.append(AccountReset(account.name, balances))
