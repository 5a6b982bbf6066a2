"""The flags that `serve` and `demo` share, and the settings that they come to."""

import argparse
import math
import re
from collections.abc import Callable
from dataclasses import fields
from importlib.util import find_spec
from pathlib import Path

from fairfill.errors import FairfillError
from fairfill.rpc.http import is_loopback
from fairfill.sequencer.housekeeping import Retention
from fairfill.server.context import Settings
from fairfill.server.limits import Limits

ORIGIN = re.compile(r"[a-z][a-z0-9+.-]*://[^/\s?#@]+|null")
ADDRESS = re.compile(
    r"(?:\[([0-9A-Fa-f:.]+)\]|([\w-]{1,63}(?:\.[\w-]{1,63})*))(?::([0-9]{1,5}))?", re.ASCII
)


def whole_number(low: int, high: int = 2**62) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isascii() and text.isdigit() and len(text) < 20 and low <= int(text) <= high):
            bounds = f"of {low} or more" if high == 2**62 else f"from {low} to {high}"
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number {bounds}")
        return int(text)

    return parse


def _days(text: str) -> float:
    try:
        days = float(text)
    except ValueError:
        days = math.nan
    if not 0 < days <= 1e6:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of days above zero")
    return days


def _origin(text: str) -> str:
    """Spelled as a browser sends it: in lower case, with no path and no default port."""
    origin = text.lower().removesuffix("/")
    if not ORIGIN.fullmatch(origin):
        raise argparse.ArgumentTypeError(f"{text!r} is not scheme://host[:port]")
    return origin.removesuffix(":443" if origin.startswith("https:") else ":80")


def _address(text: str) -> tuple[str, int]:
    found = ADDRESS.fullmatch(text)
    if found is None or int(found[3] or 0) > 65_535 or (found[1] or found[2]) in ("0.0.0.0", "::"):
        raise argparse.ArgumentTypeError(f"{text!r} is not a HOST[:PORT] that others can reach")
    return found[1] or found[2], int(found[3] or 0)


def add_node_flags(parser: argparse.ArgumentParser, data: str) -> None:
    port, positive, retention = whole_number(0, 65_535), whole_number(1), Retention()
    parser.set_defaults(default_data=Path(data))
    add = parser.add_argument
    add("--genesis", type=Path, metavar="FILE", help="JSON or TOML (default: the demo's)")
    add("--data", type=Path, metavar="DIR", help=f"where the chain is kept (default: {data})")
    add("--host", default="127.0.0.1", help="default: %(default)s; any but loopback is --public")
    add("--port", type=port, default=8765, help="default: %(default)s; 0 picks one")
    add(
        "--block-ms",
        type=whole_number(1, 3_600_000),
        default=100,
        metavar="MS",
        help="the time between blocks (default: %(default)s)",
    )
    add("--manual-blocks", action="store_true", help="seal a block only on `advance`, for tests")
    add("--public", action="store_true", help="turn on the limits that face strangers")
    add("--origin", type=_origin, action="append", help="let pages from scheme://host[:port] in")
    add("--tls-cert", type=Path, metavar="FILE", help="serve wss:// and https:// (PEM)")
    add("--tls-key", type=Path, metavar="FILE", help="the certificate's key (PEM)")
    add("--binance-port", type=port, metavar="PORT", help="also serve the Binance spot dialect")
    add("--retain-days", type=_days, metavar="DAYS", help="prune older blocks and history")
    for unit, default in ("ops", retention.snapshot_ops), ("blocks", retention.snapshot_blocks):
        meaning = f"take a snapshot after this many {unit} (default: %(default)s)"
        add(f"--snapshot-{unit}", type=positive, default=default, metavar="N", help=meaning)

    add = parser.add_argument_group("cluster").add_argument
    add("--database", metavar="URL", help="keep the chain in PostgreSQL, in place of --data")
    add("--gateway", action="store_true", help="with --database: serve clients, and never lead")
    add(
        "--advertise",
        type=_address,
        metavar="HOST[:PORT]",
        help="where other nodes reach this one when it leads (default: --host, and any free port)",
    )
    add(
        "--lease-ms",
        type=whole_number(200, 600_000),
        default=3_000,
        metavar="MS",
        help="how long a leader may be silent before a standby takes over (default: %(default)s)",
    )

    add = parser.add_argument_group("limits").add_argument
    for limit in fields(Limits):
        public = limit.metadata["public"]
        note = f"; {public} when public" if public != limit.default else ""
        meaning = f"{limit.metadata['meaning']} (default: {limit.default or 'none'}{note})"
        add(f"--{limit.name.replace('_', '-')}", type=positive, metavar="N", help=meaning)


def settings_from(args: argparse.Namespace) -> Settings:
    _check_together(args)
    public = args.public or not is_loopback(args.host)
    given = {limit.name: getattr(args, limit.name) for limit in fields(Limits)}
    client = find_spec("fairfill_client")
    return Settings(
        host=args.host,
        port=args.port,
        block_ms=args.block_ms,
        manual_blocks=args.manual_blocks,
        public=public,
        origins=frozenset(args.origin or ()),
        limits=Limits.chosen(public, {name: value for name, value in given.items() if value}),
        tls_cert=args.tls_cert,
        tls_key=args.tls_key,
        binance_port=args.binance_port,
        page_directory=Path(client.origin).parent / "web" if client and client.origin else None,
    )


def retention_from(args: argparse.Namespace) -> Retention:
    return Retention(args.snapshot_ops, args.snapshot_blocks, args.retain_days)


def _check_together(args: argparse.Namespace) -> None:
    if (args.tls_cert is None) != (args.tls_key is None):
        raise FairfillError("--tls-cert and --tls-key go together")
    if args.database == "":
        raise FairfillError("--database is empty; give a postgresql:// URL")
    if args.database and args.data:
        raise FairfillError("give --data or --database, not both")
    if args.gateway and not args.database:
        raise FairfillError("--gateway needs --database")
    if args.advertise and (args.gateway or not args.database):
        raise FairfillError("--advertise is for a node that may lead: --database without --gateway")
    if args.gateway and args.genesis:
        raise FairfillError("a gateway takes its genesis from the database; leave out --genesis")
