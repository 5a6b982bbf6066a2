"""The flags that `serve` and `demo` share, and the configuration that they come to."""

import argparse
import re
from dataclasses import fields
from ipaddress import ip_network
from pathlib import Path

from fairfill.cli import genesis_flags
from fairfill.cli.flag_values import ABOVE_ZERO, number, whole_number
from fairfill.errors import FairfillError
from fairfill.runtime.config import NodeConfig
from fairfill.sequencer.housekeeping import Retention
from fairfill.sequencer.ordering import ORDERINGS
from fairfill.server.limits import Limits
from fairfill.server.proxies import Network

ORIGIN = re.compile(r"[a-z][a-z0-9+.-]*://[^/\s?#@]+|null")
ADDRESS = re.compile(
    r"(?:\[([0-9A-Fa-f:.]+)\]|([\w-]{1,63}(?:\.[\w-]{1,63})*))(?::([0-9]{1,5}))?", re.ASCII
)


def _origin(text: str) -> str:
    """Written as a browser sends it: in lower case, with no path and no default port."""
    origin = text.lower().removesuffix("/")
    if not ORIGIN.fullmatch(origin):
        raise argparse.ArgumentTypeError(f"{text!r} is not scheme://host[:port]")
    return origin.removesuffix(":443" if origin.startswith("https:") else ":80")


def _networks(text: str) -> list[Network]:
    try:
        return [ip_network(part.strip(), strict=False) for part in text.split(",")]
    except ValueError:
        message = f"{text!r} is not an address or a network, such as 127.0.0.1 or 10.0.0.0/8"
        raise argparse.ArgumentTypeError(message) from None


def _address(text: str) -> tuple[str, int]:
    found = ADDRESS.fullmatch(text)
    if found is None or int(found[3] or 0) > 65_535 or (found[1] or found[2]) in ("0.0.0.0", "::"):
        raise argparse.ArgumentTypeError(f"{text!r} is not a HOST[:PORT] that others can reach")
    return found[1] or found[2], int(found[3] or 0)


def add_ordering_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--ordering",
        type=lambda text: text.lower().replace("-", "_"),
        choices=ORDERINGS,
        default="arrival",
        help="the sequence in which a block runs its requests (default: %(default)s)",
    )


def add_node_flags(parser: argparse.ArgumentParser, data: str) -> None:
    port, positive, retention = whole_number(0, 65_535), whole_number(1), Retention()
    parser.set_defaults(default_data=Path(data))
    add = parser.add_argument
    genesis_flags.add_arguments(parser)
    add("--operator", metavar="ACCOUNT", help="name one, for a chain founded without")
    add("--data", type=Path, metavar="DIR", help=f"where the chain is kept (default: {data})")
    add("--host", default="127.0.0.1", help="default: %(default)s; any but loopback is --public")
    add("--port", type=port, default=8765, help="default: %(default)s; 0 picks one")
    add(
        "--block-ms",
        type=whole_number(0, 3_600_000),
        default=100,
        metavar="MS",
        help="the time between blocks; 0 seals as soon as something waits (default: %(default)s)",
    )
    add_ordering_flag(parser)
    add("--manual-blocks", action="store_true", help="seal a block only on `advance`, for tests")
    add("--faults", action="store_true", help="serve `fault`, which breaks connections on demand")
    add("--public", action="store_true", help="turn on the limits that face strangers")
    add("--origin", type=_origin, action="append", help="let pages from scheme://host[:port] in")
    add(
        "--trusted-proxy",
        type=_networks,
        action="extend",
        metavar="ADDRESS",
        help="believe X-Forwarded-For from this address or network; implies --public",
    )
    add("--tls-cert", type=Path, metavar="FILE", help="serve wss:// and https:// (PEM)")
    add("--tls-key", type=Path, metavar="FILE", help="the certificate's key (PEM)")
    add("--binance-port", type=port, metavar="PORT", help="also serve the Binance spot dialect")
    days = number("a number of days above zero", ABOVE_ZERO, 10**6)
    add("--retain-days", type=days, metavar="DAYS", help="prune older blocks and history")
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


def config_from(args: argparse.Namespace) -> NodeConfig:
    if args.database and args.data:
        raise FairfillError("give --data or --database, not both")
    limits = {limit.name: getattr(args, limit.name) for limit in fields(Limits)}
    as_given = {each.name for each in fields(NodeConfig)} - {"genesis"}
    return NodeConfig(
        **{name: value for name, value in vars(args).items() if name in as_given},
        location=args.data or args.default_data if args.database is None else args.database,
        genesis=genesis_flags.chosen_genesis(args),
        origins=frozenset(args.origin or ()),
        trusted_proxies=tuple(args.trusted_proxy or ()),
        retention=Retention(args.snapshot_ops, args.snapshot_blocks, args.retain_days),
        limit_overrides={name: value for name, value in limits.items() if value},
    )
