"""Good inputs for the fuzzers to start from, and a mutation that keeps JSON well formed."""

import gzip
import json
from importlib.resources import files

from tests.fuzz.targets import FLOW_SEED
from tests.support.node import key_of, small_genesis
from tests.support.random_ops import START, RandomFlow

AWKWARD = (
    *(None, True, 0, -1, 1, 0.1, -0.0, 1e-320, 1e308, 2**53, 2**63 - 1, 2**63, 2**64, 10**400),
    *("", "0", "-0", "1/0", "0/1", "0.", "1e5", "٣", "9" * 5_000, str(2**63 - 1), "sNaN", "market"),
    *("\0", "a\nb", "\ud800", "ß" * 64, "İ", "x" * 2_000, "ann", "mint", "USD", "core", "CORE/USD"),
    *([], {}, [[]], {"a\nb": 1}, {"x" * 2_000: 1}, json.loads("[" * 300 + "]" * 300)),
    *(START + 10**9, 253_402_300_799_999),
)


def requests():
    flow = RandomFlow(FLOW_SEED)
    market = "{base}/{quote}".format(**flow.genesis["markets"][0])
    pages = [{"after": 1, "limit": 2}, {"before": "9", "limit": 5}]
    streams = [
        {"channel": "book", "market": market, "depth": 2},
        {"channel": "candles", "market": market, "interval": "1s"},
        *({"channel": channel, "market": market} for channel in ("orders", "ticker")),
        {"channel": "trades", "market": market, "since": 0},
        {"channel": "margin", "asset": "USD", "since": 1},
        {"channel": "orders", "market": market, "since": 0},
        {"channel": "positions", "asset": "USD"},
        {"channel": "account", "account": "ann"},
        {"channel": "blocks", "chain": "other"},
    ]
    calls = [
        ("info", {}),
        ("register", {"account": "eve", "key": key_of("eve")}),
        ("login", {"account": "ann", "key": key_of("ann"), "cancel_on_disconnect": True}),
        ("get_account", {"account": "ann"}),
        ("get_book", {"market": market, "depth": 3}),
        ("get_block", {"height": 1}),
        ("get_order", {"account": "ann", "order_id": 1}),
        ("get_order", {"account": "ann", "client_id": "c-1"}),
        ("get_order_events", {"market": market, "after": 0, "limit": 2}),
        ("get_margin_events", {"asset": "USD", "after": 1}),
        ("advance", {"time": START + 60_000}),
        ("shake", {"kind": "dip"}),
        *(("get_positions", {"asset": "USD", **page}) for page in pages),
        *((m, {"market": market, **p}) for m in ("get_trades", "get_candles") for p in pages),
        *((m, {"account": "bob", **p}) for m in ("get_orders", "get_fills") for p in pages),
        *((m, stream) for m in ("subscribe", "unsubscribe") for stream in streams),
    ]
    for number in range(60):
        ops = flow.next_block(4)[1]
        keyed = {"idempotency_key": f"k{number}", "deadline": 2 * START} if number % 3 else {}
        calls += [("submit", {"ops": ops, **keyed}), *(("quote", {"op": op}) for op in ops[:1])]
    return [
        json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}).encode()
        for method, params in calls
    ]


def geneses():
    typed = [
        files("fairfill.files").joinpath(f"{n}.toml").read_bytes() for n in ("demo", "starter")
    ]
    plain = [small_genesis(), *({"genesis": RandomFlow(seed).genesis} for seed in range(3))]
    return [*typed, *(json.dumps(genesis).encode() for genesis in plain)]


def scenarios():
    texts = []
    for seed in range(6):
        flow = RandomFlow(seed)
        lines = [{"genesis": flow.genesis}]
        for time, ops in (flow.next_block(6) for _ in range(4)):
            expect = {"ok": [True], "fills": [], "state": {"balances": {"ann": {"CORE": "1"}}}}
            lines.append({"time": time, "ops": ops, "expect": expect})
        texts.append("\n".join(map(json.dumps, lines)))
    others = gzip.compress(texts[0].encode(), mtime=0), texts[1].encode("utf-16")
    return [*(text.encode() for text in texts), *others]


CORPORA = {"request": requests, "genesis": geneses, "scenario": scenarios}


def mutate_json(data, rng):
    """Changes, moves or drops one value in one line. None if that line is not JSON."""
    lines = data.split(b"\n")
    number = rng.randrange(len(lines))
    try:
        root = [json.loads(lines[number])]
        places = list(_places(root))
        (holder, key), (other, other_key) = rng.choice(places), rng.choice(places)
        choice = rng.random()
        if choice < 0.55:
            holder[key] = rng.choice(AWKWARD)
        elif choice < 0.8 or holder is root:
            holder[key] = json.loads(json.dumps(other[other_key]))
        elif choice < 0.9 or isinstance(holder, list):
            del holder[key]
        else:
            holder[rng.choice([key.upper(), str(other_key), "a\nb", "x" * 2_000])] = holder[key]
        lines[number] = json.dumps(root[0]).encode()
    except (ValueError, RecursionError):
        return None
    return b"\n".join(lines)


def _places(holder, depth=0):
    for key, value in holder.items() if isinstance(holder, dict) else enumerate(holder):
        yield holder, key
        if isinstance(value, dict | list) and depth < 8:
            yield from _places(value, depth + 1)
