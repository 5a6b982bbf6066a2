"""The actions of `fairfill admin`. Each is declared once, on the function that does it."""

import asyncio
import secrets
from argparse import ArgumentTypeError, Namespace
from collections.abc import Awaitable, Callable, Iterable
from decimal import Decimal, InvalidOperation
from typing import Any, Final, NamedTuple, get_args

from fairfill.chain.keys_file import read_keys, write_keys
from fairfill.cli.admin_desk import Desk, Report
from fairfill.cli.flag_values import duration, whole_number
from fairfill.engine.genesis import LIMIT_FIELDS, NAME, NAME_RULE, AssetSpec
from fairfill.engine.names import appearances
from fairfill.engine.operations import RegistrationMode
from fairfill.errors import FairfillError
from fairfill.wire.requests import FaultKind, FaultParams, FaultReason, ShakeKind
from fairfill_client.connection import Json

Run = Callable[[Desk, Namespace], Awaitable[Report]]
Argument = tuple[tuple[str, ...], dict[str, Any]]

ASSET_FIELDS: Final = [f for f in AssetSpec.__struct_fields__ if f not in ("symbol", "precision")]
MARKET_FIELDS: Final = ["rounding", "price_decimals", *LIMIT_FIELDS, "status"]
# Time for the makers to quote before anyone can trade.
OPENS_IN: Final = 5
# As in the classroom preset.
SHARE_BAND: Final = "2"
# No two look alike on a projector.
CODE_LETTERS: Final = "abcdefghjkmnpqrstuvwxyz23456789"


class Action(NamedTuple):
    summary: str
    arguments: tuple[Argument, ...]
    run: Run


ACTIONS: Final[dict[str, Action]] = {}


def action(name: str, summary: str, *arguments: Argument) -> Callable[[Run], Run]:
    def declare(run: Run) -> Run:
        ACTIONS[name] = Action(summary, arguments, run)
        return run

    return declare


def argument(*names: str, **options: Any) -> Argument:
    return names, options


def _flags(fields: Iterable[str]) -> list[Argument]:
    special: dict[str, Json] = {
        "feeders": {"type": lambda text: text.split(","), "metavar": "NAME,NAME"},
        "prediction": {"action": "store_const", "const": True},
    }
    return [argument(f"--{f.replace('_', '-')}", **special.get(f, {})) for f in fields]


def _given(args: Namespace, fields: Iterable[str]) -> Json:
    return {f: value for f in fields if (value := getattr(args, f)) is not None}


def _pair(text: str) -> str:
    base, _, quote = text.upper().partition("/")
    if not base or not quote:
        raise ArgumentTypeError(f"{text!r} is not a market such as ACME/EUR")
    return text.upper()


MARKET: Final = argument("market", type=_pair, metavar="MARKET")
ACCOUNT: Final = argument("account", metavar="ACCOUNT")
OPENING: Final = argument(
    "--opens-in",
    type=duration(0),
    metavar="SECONDS",
    help=f"take only orders that rest for so long (default for list and resume: {OPENS_IN})",
)


@action("markets", "show the markets, the faucet and who may register")
async def markets(desk: Desk, args: Namespace) -> Report:
    info = await desk.client.call("info")
    faucet = ", ".join(f"{amount} {symbol}" for symbol, amount in (info["faucet"] or {}).items())
    lines = f"operator: {info['operator'] or 'none'}", f"registration: {desk.info.registration}"
    rows = [
        {"market": f"{market['base']}/{market['quote']}", "status": market["status"]}
        | {field: market.get(field, "-") for field in LIMIT_FIELDS}
        for market in info["markets"]
    ]
    result = {f: info[f] for f in ("operator", "registration", "faucet", "assets", "markets")}
    return Report(result, "\n".join([*lines, f"faucet: {faucet or 'nothing'}"]), rows)


@action("accounts", "show every account")
async def accounts(desk: Desk, args: Namespace) -> Report:
    page = await desk.every_page("get_accounts", None)
    marks = ("simulated", "suspended")
    rows = [
        item | {mark: "yes" if item.get(mark) else "" for mark in marks} for item in page["items"]
    ]
    return Report(page, "" if rows else "there are no accounts", rows)


@action(
    "standings",
    "rank the accounts by their profit in this round",
    argument("--unit", metavar="ASSET", help="default: the first market's quote"),
    argument("--account", help="only this one"),
    argument("--simulated", action="store_true", help="rank the simulated traders too"),
    argument("--limit", type=whole_number(1), metavar="N", help="only the best N"),
)
async def standings(desk: Desk, args: Namespace) -> Report:
    params = _given(args, ("unit", "account", "simulated"))
    page = await desk.every_page("get_standings", args.limit, **params)
    rows = [{f: item[f] for f in ("rank", "account", "worth", "profit")} for item in page["items"]]
    return Report(page, f"in {page['unit']}, at height {page['height']}", rows)


@action(
    "list",
    "list a market, and its base asset too if that is new",
    MARKET,
    argument("--precision", help="of a new asset (default: 0, whole shares)"),
    argument("--description", help="of a new asset"),
    *_flags(MARKET_FIELDS),
    OPENING,
)
async def list_market(desk: Desk, args: Namespace) -> Report:
    market = _new_market(args)
    if "status" not in market:
        market.setdefault("opens_in", OPENS_IN)
    said = f"listed {args.market}{_opening(market)}"
    known = {asset.symbol: asset for asset in desk.info.assets}
    if market["quote"] not in known:
        raise FairfillError(f"no asset is called {market['quote']}; there is {', '.join(known)}")
    given = _given(args, ("precision", "description"))
    if old := known.get(market["base"]):
        if any(str(getattr(old, field)) != text for field, text in given.items()):
            raise FairfillError(f"{old.symbol} exists, so its precision and description are fixed")
        return await desk.operate(said, market)
    # Whole shares at whole cents pay exactly.
    market.setdefault("tick_size", format(Decimal(10) ** -known[market["quote"]].precision, "f"))
    if market.setdefault("price_band", SHARE_BAND).lower() == "none":
        del market["price_band"]
    asset = {"symbol": market["base"], "precision": "0", **given}
    return await desk.operate(said, market | {"new_asset": asset})


def _opening(op: Json) -> str:
    return f", which opens in {op['opens_in']} s" if op.get("opens_in") else ""


@action(
    "create-asset",
    "list an asset; the flags are the genesis's fields",
    argument("symbol", type=str.upper, metavar="SYMBOL"),
    argument("--precision", required=True, help="its decimals"),
    *_flags(ASSET_FIELDS),
)
async def create_asset(desk: Desk, args: Namespace) -> Report:
    fields = _given(args, AssetSpec.__struct_fields__)
    return await desk.operate(f"listed {args.symbol}", {"op": "create_asset", **fields})


@action(
    "create-market",
    "list a market; the flags are the genesis's fields",
    MARKET,
    *_flags(MARKET_FIELDS),
    OPENING,
)
async def create_market(desk: Desk, args: Namespace) -> Report:
    market = _new_market(args)
    return await desk.operate(f"listed {args.market}{_opening(market)}", market)


def _new_market(args: Namespace) -> Json:
    base, _, quote = args.market.partition("/")
    fields = _given(args, [*MARKET_FIELDS, "opens_in"])
    return {"op": "create_market", "base": base, "quote": quote, **fields}


@action(
    "set-market",
    "change a market's limits; `none` removes one",
    MARKET,
    *_flags(["status", *LIMIT_FIELDS]),
    OPENING,
)
async def set_market(desk: Desk, args: Namespace) -> Report:
    given = _given(args, ["status", *LIMIT_FIELDS])
    changes = {field: None if text.lower() == "none" else text for field, text in given.items()}
    op = {"op": "set_market", "market": args.market, **changes, **_given(args, ["opens_in"])}
    return await desk.operate(f"changed {args.market}", op)


@action("halt", "stop trading in a market", MARKET)
async def halt(desk: Desk, args: Namespace) -> Report:
    op = {"op": "set_market", "market": args.market, "status": "halted"}
    return await desk.operate(f"{args.market} is halted", op)


@action("resume", "open a halted market again", MARKET, OPENING)
async def resume(desk: Desk, args: Namespace) -> Report:
    # Resuming an open market must not stop its trading for a while.
    is_open = any(m.name == args.market and m.status == "open" for m in desk.info.markets)
    seconds = (0 if is_open else OPENS_IN) if args.opens_in is None else args.opens_in
    op = {"op": "set_market", "market": args.market, "opens_in": seconds}
    said = f"opens in {seconds} s" if seconds else "is open"
    return await desk.operate(f"{args.market} {said}", op)


@action("suspend", "cancel an account's orders, and stop it trading", ACCOUNT)
async def suspend(desk: Desk, args: Namespace) -> Report:
    op = {"op": "set_account", "holder": args.account, "suspended": True}
    return await desk.operate(f"{args.account} is suspended", op)


@action("reinstate", "let a suspended account trade again", ACCOUNT)
async def reinstate(desk: Desk, args: Namespace) -> Report:
    op = {"op": "set_account", "holder": args.account, "suspended": False}
    return await desk.operate(f"{args.account} may trade", op)


@action(
    "grant",
    "top an account up; that is no profit",
    ACCOUNT,
    argument("asset", type=str.upper, metavar="ASSET"),
    argument("amount", metavar="AMOUNT"),
)
async def grant(desk: Desk, args: Namespace) -> Report:
    op = {"op": "grant", "to": args.account, "asset": args.asset, "amount": args.amount}
    return await desk.operate(f"granted {args.amount} {args.asset} to {args.account}", op)


@action(
    "set-faucet",
    "set all that new accounts get",
    argument("balances", nargs="+", metavar="ASSET=AMOUNT"),
)
async def set_faucet(desk: Desk, args: Namespace) -> Report:
    words = " ".join(args.balances).replace("=", " ").upper().split()
    balances = dict(zip(words[::2], words[1::2], strict=False))
    if 2 * len(balances) != len(words):
        raise FairfillError("give each asset once, with its amount, as in EUR=10000 ACME=5")
    said = ", ".join(f"{amount} {symbol}" for symbol, amount in balances.items())
    return await desk.operate(
        f"new accounts get {said}", {"op": "set_faucet", "balances": balances}
    )


@action(
    "start-round",
    "set everyone's profit to zero",
    argument("--reset", action="store_true", help="and their balances to the faucet's"),
)
async def start_round(desk: Desk, args: Namespace) -> Report:
    return await desk.operate("a new round has begun", {"op": "start_round", "reset": args.reset})


@action(
    "register",
    "open accounts for others, whoever else may register",
    argument("names", nargs="+", metavar="ACCOUNT"),
)
async def register(desk: Desk, args: Namespace) -> Report:
    await desk.log_in()
    # Checked first, so that a mistake in the list loses no key.
    known = (await desk.every_page("get_accounts", None))["items"]
    taken = {look: item["account"] for item in known for look in appearances(item["account"])}
    for name in args.names:
        if not NAME.fullmatch(name):
            raise FairfillError(f"{name!r} is not {NAME_RULE}; nobody was registered")
        if other := next((taken[look] for look in appearances(name) if look in taken), None):
            why = "taken" if other == name else f"too like {other}"
            raise FairfillError(f"{name!r} is {why}; nobody was registered")
        taken |= dict.fromkeys(appearances(name), name)
    items = await asyncio.gather(*(desk.client.call("register", account=n) for n in args.names))
    return Report({"items": items}, rows=[{f: i[f] for f in ("account", "key")} for i in items])


@action(
    "set-key",
    "replace an account's key, and end its logins",
    ACCOUNT,
    argument("key", nargs="?", metavar="KEY", help="default: a random one"),
)
async def set_key(desk: Desk, args: Namespace) -> Report:
    await desk.log_in()
    result = await desk.client.call("set_key", account=args.account, key=args.key)
    said, path = f"the new key of {args.account} is {result['key']}", desk.keys_path
    if path is not None and args.account in (keys := read_keys(path)):
        try:
            write_keys(path, keys | {args.account: result["key"]})
        except FairfillError as error:
            said += f"\nkeep it yourself: {error}"
    return Report(result, said)


@action(
    "set-registration",
    "let anyone, nobody, or whoever has a code register",
    argument("mode", type=str.lower, choices=get_args(RegistrationMode)),
    argument("code", nargs="?", metavar="CODE", help="default: a random one"),
)
async def set_registration(desk: Desk, args: Namespace) -> Report:
    await desk.log_in()
    code = args.code
    if code is None and args.mode == "code":
        code = "".join(secrets.choice(CODE_LETTERS) for _ in range(8))
    result = await desk.client.call("set_registration", mode=args.mode, code=code)
    said = f"the join code is {code}" if code else f"registration is {args.mode}"
    return Report(result | {"code": code}, said)


def _share(text: str) -> str:
    try:
        return format(Decimal(text.removesuffix("%")).scaleb(-2 * text.endswith("%")), "f")
    except InvalidOperation:
        raise ArgumentTypeError(f"{text!r} is not a change such as +20% or -0.05") from None


@action(
    "shake",
    "on a demo, move a market's true price, or start a dip, a crash or a swan",
    argument("what", metavar="MARKET|dip|crash|swan"),
    argument("change", nargs="?", type=_share, metavar="CHANGE", help="such as +20%% or -0.05"),
    argument("--seconds", type=duration(0), default=5, help="how long it takes (default: 5)"),
    argument("--passing", action="store_true", help="let the price come back afterwards"),
)
async def shake(desk: Desk, args: Namespace) -> Report:
    is_kind = args.what.lower() in get_args(ShakeKind)
    if is_kind != (args.change is None):
        raise FairfillError(
            "give a market and a change, as in ACME/EUR +20%, or dip, crash or swan"
        )
    if desk.info.public:
        await desk.log_in()
    if is_kind:
        return Report(await desk.client.call("shake", kind=args.what), f"a {args.what} has begun")
    move = {"change": args.change, "seconds": args.seconds, "lasting": not args.passing}
    result = await desk.client.call("shake", market=args.what, **move)
    percent = format((Decimal(args.change) * 100).normalize(), "+f")
    return Report(result, f"{result['market']} moves by {percent}% over {args.seconds} s")


def _word(text: str) -> str:
    return text.lower().replace("-", "_")


@action(
    "fault",
    "on a node with --faults, break its connections in a chosen way",
    argument("kind", type=_word, choices=get_args(FaultKind)),
    argument("--ms", type=whole_number(0), help="how long a stall or a delay lasts"),
    argument("--reason", type=_word, choices=get_args(FaultReason), help="of an error"),
    argument("--account", help="only this account's connections"),
    argument("--method", help="only these requests, such as submit"),
    argument("--channel", help="only this stream, such as book"),
    argument("--count", type=whole_number(1), help="how often it strikes (default: 1)"),
    argument("--every", type=whole_number(1), metavar="N", help="each Nth chance, until cleared"),
)
async def fault(desk: Desk, args: Namespace) -> Report:
    if desk.info.public:
        await desk.log_in()
    result = await desk.client.call("fault", **_given(args, FaultParams.__struct_fields__))
    said = f"connections struck: {result['struck']}; faults waiting to strike: {result['armed']}"
    return Report(result, said)
