"""Operations for the markets of `small_genesis`."""


def place(account, side, price, market="GOLD/CORE", **fields):
    order = {"op": "place", "account": account, "market": market, "side": side, "price": str(price)}
    return order | {
        key: str(value) if key in ("amount", "total") else value for key, value in fields.items()
    }


def sell(price, amount, account="alice", **fields):
    return place(account, "sell", price, amount=amount, **fields)


def buy(price, amount, account="bob", **fields):
    return place(account, "buy", price, amount=amount, **fields)


def cancel(client_id, account="alice"):
    return {"op": "cancel", "account": account, "client_id": client_id}


def feed(price):
    return {"op": "publish_feed", "account": "oracle", "asset": "USD", "price": str(price)}


def borrow(account, debt, collateral):
    change = {"debt": str(debt), "collateral": str(collateral)}
    return {"op": "adjust_position", "account": account, "asset": "USD", **change}
