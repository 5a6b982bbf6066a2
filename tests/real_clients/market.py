"""The market that every client trades on, as alice. Bob is everyone else."""

from tests.support.node import key_of, with_keys

# The network is the tests' own, so the port in the examples is free.
PORT = 8766
HTTP, SOCKETS = f"http://127.0.0.1:{PORT}", f"ws://127.0.0.1:{PORT}"
KEY = key_of("alice")
MARKET, SYMBOL = "GOLD/CORE", "GOLDCORE"


def genesis():
    fees = {"issuer": "bob", "maker_fee": "0.001", "taker_fee": "0.001"}
    limits = {"tick_size": "0.05", "lot_size": "0.01", "min_total": "5", "price_band": "5"}
    return with_keys(
        {
            "assets": [{"symbol": name, "precision": 4, **fees} for name in ("GOLD", "CORE")],
            "markets": [{"base": "GOLD", "quote": "CORE", **limits}],
            "accounts": [
                {"name": "alice", "balances": {"CORE": "1000000"}},
                {"name": "bob", "balances": {"CORE": "100000000", "GOLD": "1000000"}},
            ],
        }
    )


def order(side, amount, price):
    terms = {"side": side, "amount": str(amount), "price": str(price)}
    return {"op": "place", "account": "bob", "market": MARKET, **terms}


def trade(price, spread):
    """Bob moves the market: he trades at the price, and quotes on both sides of it."""
    quotes = [order("buy", 1000, price - spread), order("sell", 1000, price + spread)]
    printing = [order("buy", 1, price), order("sell", 1, price)]
    return [{"op": "cancel_all", "account": "bob"}, *quotes, *printing]


async def open_orders(wire):
    return (await wire.call("get_account", account="alice"))["orders"]
