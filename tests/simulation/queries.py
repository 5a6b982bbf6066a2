"""Random reads of history, each compared with the model as of a block that it could have seen."""

from fairfill.wire import present
from tests.simulation.model import Wrong, need, same
from tests.simulation.views import as_sent

PAGED = ("get_trades", "get_fills", "get_orders", "get_candles")


def random_query(model, rng):
    method = rng.choice([*PAGED, *PAGED, "get_order", "get_order", "get_block"])
    traded = [name for name, market in model.state.listed.items() if market.last_trade_id]
    market = rng.choice(traded or list(model.state.listed))
    params = {"account": rng.choice(model.state.genesis.accounts[:4]).name}
    if method == "get_block":
        return method, {"height": rng.randint(0, model.height + 1)}
    if method == "get_order":
        orders = [order for _, order in model.get_orders(params, 0, model.height)]
        order = rng.choice([*orders, {"order_id": 10**6, "client_id": "never"}])
        field = "client_id" if order["client_id"] and rng.random() < 0.7 else "order_id"
        return method, params | {field: order[field]}
    if method == "get_trades":
        params = {"market": market}
    elif method == "get_candles":
        params = {"market": market, "interval": rng.choice(["1s", "1s", "1m", "1d"])}
    elif rng.random() < 0.3:
        params["market"] = market
    params["limit"] = rng.choice([1, 2, 3, 7, 100])
    if rng.random() < 0.7:
        cursors = [cursor for cursor, _ in getattr(model, method)(params, 0, model.height)]
        cursor = rng.choice([*cursors, (0, 0) if method == "get_fills" else 0])
        params[rng.choice(["after", "before"])] = _cursor_text(cursor)
    return method, params


def _cursor_text(cursor):
    return "{}-{}".format(*cursor) if isinstance(cursor, tuple) else cursor


def _parsed(cursor):
    return tuple(map(int, cursor.split("-"))) if isinstance(cursor, str) else cursor


def check_answer(model, method, params, reply, asked, answered):
    """`asked` and `answered` are the oldest and newest heights at those two moments."""
    got = reply["result"] if "result" in reply else reply["error"]["data"]["reason"]
    if method == "get_block":
        return _check_block(model, params["height"], got, asked, answered)
    firsts = sorted({model.first_kept(oldest) for oldest in range(asked[0], answered[0] + 1)})
    for last in range(asked[1], answered[1] + 1):
        for first in firsts:
            if method == "get_order":
                wants = _orders_named(model, params, first, last)
            else:
                wants = [_page(getattr(model, method)(params, first, last), params)]
            if got in wants:
                return None
        # Pruning may overtake a read in progress, which then lacks some of what was pruned.
        if len(firsts) > 1 and method in PAGED:
            whole, kept = (getattr(model, method)(params, f, last) for f in (firsts[0], firsts[-1]))
            seen = [pair for pair in whole if pair in kept or pair[1] in got["items"]]
            if got["items"] == _page(seen, params)["items"]:
                return None
    raise Wrong(f"{method} {params}: got {got}, want {wants[0]}")


def _page(listed, params):
    if "after" in params:
        beyond = [pair for pair in listed if pair[0] > _parsed(params["after"])]
    else:
        before = _parsed(params.get("before"))
        beyond = [pair for pair in reversed(listed) if before is None or pair[0] < before]
    page = beyond[: params["limit"]]
    return {
        "items": [item for _, item in sorted(page, key=lambda pair: pair[0])],
        "next": _cursor_text(page[-1][0]) if len(beyond) > len(page) else None,
    }


def _orders_named(model, params, first, last):
    field = "order_id" if "order_id" in params else "client_id"
    orders = model.get_orders({"account": params["account"]}, first, last)
    return [order for _, order in orders if order[field] == params[field]][-1:] or ["unknown_order"]


def _check_block(model, height, got, asked, answered):
    if got == "too_old":
        need(height < answered[0], f"the block at height {height} was kept, but is too_old")
    elif got == "too_new":
        need(height > asked[1], f"the block at height {height} was stored, but is too_new")
    else:
        block = model.blocks[height]
        same("get_block's hash", got["hash"], model.rows[height].hash.hex())
        same("its results", got["results"], present.results(model.state, block.results()))
        same("its fills", got["fills"], as_sent(present.fill_rows(model.state, block.events)))
