"""`register`, `grant` and `transfer`: money that moves with no market."""

from fairfill.engine import refusals, rounds
from fairfill.engine.events import Granted, Registered, Transferred
from fairfill.engine.names import appearances
from fairfill.engine.numbers import LIMIT, parse_amount, parse_size
from fairfill.engine.operations import Grant, Register, Transfer
from fairfill.engine.refusals import Refusal
from fairfill.engine.rules import RULES_3
from fairfill.engine.state import State, check_name


def register(state: State, op: Register) -> Refusal | None:
    check_name(op.account, "account")
    if op.simulated or op.by_operator:
        state.need_rules_2("this registration")
    if op.exempt:
        state.need_rules_3("`exempt`")
    known, faucet = state.accounts.get(op.account), (op.funded and state.faucet) or {}
    # Where accounts are handed out, none may take itself out of the standings and the resets.
    is_fixed = state.chosen_registration == "closed" and state.rules >= RULES_3
    if known is not None and op.simulated and (op.by_operator or not is_fixed):
        known.simulated = known.simulated or not state.journal.depth
        return None
    if state.registration() == "closed" and not op.by_operator:
        return refusals.REGISTRATION_CLOSED
    if known is not None:
        return refusals.ACCOUNT_EXISTS
    taken = _look_alike(state, op)
    if taken is not None:
        return refusals.ACCOUNT_EXISTS.saying(f"{op.account} is too like {taken}; choose another")
    for symbol, text in faucet.items():
        asset = state.assets[symbol]
        if asset.supply + parse_amount(text, asset.precision, symbol) >= LIMIT:
            return refusals.SUPPLY_LIMIT
    if state.journal.depth:
        _save_registration_undo(state, op.account, faucet)
    account = state.open_account(op.account, faucet)
    account.simulated, account.exempt = op.simulated, op.exempt
    for balance in account.holdings():
        rounds.record_deposit(state, account, balance.asset, balance.free)
    state.events.append(Registered(op.account))
    return None


def _look_alike(state: State, op: Register) -> str | None:
    """The node's own traders keep their names, whatever a visitor has taken."""
    if state.rules < RULES_3 or (op.simulated and op.by_operator):
        return None
    for appearance in appearances(op.account):
        if appearance in state.name_by_appearance:
            return state.name_by_appearance[appearance]
        if appearance == "operator" and state.operator is not None and not op.by_operator:
            return "the operator"
    return None


def _save_registration_undo(state: State, newcomer: str, faucet: dict[str, str]) -> None:
    supplies = {symbol: state.assets[symbol].supply for symbol in faucet}

    def undo() -> None:
        del state.accounts[newcomer]
        for symbol, supply in supplies.items():
            state.assets[symbol].supply = supply

    state.journal.undo.append(undo)


def transfer(state: State, op: Transfer) -> Refusal | None:
    sender, receiver, asset = state.account(op.account), state.account(op.to), state.asset(op.asset)
    amount = parse_size(op.amount, asset.precision, "amount")
    if sender.suspended:
        return refusals.ACCOUNT_SUSPENDED
    if receiver is sender:
        return refusals.SELF_TRANSFER
    if amount > sender.free(asset):
        return sender.short_of(asset, amount)
    sender.credit(asset, -amount)
    receiver.credit(asset, amount)
    rounds.record_deposit(state, sender, asset, -amount)
    rounds.record_deposit(state, receiver, asset, amount)
    state.events.append(Transferred(sender.name, receiver.name, asset.symbol, amount))
    return None


def grant(state: State, op: Grant) -> Refusal | None:
    receiver, asset = state.account(op.to), state.asset(op.asset)
    amount = parse_size(op.amount, asset.precision, "amount")
    if asset.symbol in state.coins:
        return refusals.IS_SMARTCOIN
    if asset.supply + amount >= LIMIT:
        return refusals.SUPPLY_LIMIT
    if not state.journal.depth:
        asset.supply += amount
    receiver.credit(asset, amount)
    rounds.record_deposit(state, receiver, asset, amount)
    state.events.append(Granted(receiver.name, asset.symbol, amount))
    return None
