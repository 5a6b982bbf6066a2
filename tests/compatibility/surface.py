"""Describes the public surface of the installed fairfill, in the form that `comparing` reads.

To record a release, install it and run this from a checkout with that Python:

    python -m tests.compatibility.surface tests/data/surface/COMMIT.json

A released file is never made again. Each new release adds its own beside it.
"""

import argparse
import asyncio
import importlib
import json
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from unittest import mock
from urllib.request import ProxyHandler, build_opener

import msgspec
from prometheus_client.parser import text_string_to_metric_families
from websockets.asyncio.client import connect

from fairfill import cli
from fairfill.engine.genesis import Genesis
from fairfill_client.traders import SCENARIOS, Trader, read_mix
from fairfill_client.traders.mix import KINDS
from tests.compatibility.python_names import describe_client
from tests.compatibility.schemas import describe_asyncapi, describe_schema
from tests.support.node import NodeProcess, Wire, small_genesis

HTTP_PATHS = ("/", "/health", "/metrics", "/asyncapi.json")
BINANCE_STREAMS = (
    "trade aggTrade depth depth@100ms depth5 depth10 depth20 kline_1m ticker miniTicker bookTicker "
    "forceOrder"
)
MIX = """
scenario = "crash"
standard = false
prices = { "GOLD/CORE" = 2 }
traders = [{ kind = "maker", count = 3, market = "GOLD/CORE", pace = 5 }, { kind = "noise" }]
"""


def describe_surface():
    with tempfile.TemporaryDirectory() as scratch:
        return {
            "commands": describe_commands(),
            "client": describe_client(),
            "genesis": describe_genesis(),
            "mix": describe_mix(Path(scratch)),
            "binance_routes": describe_binance_routes(),
            **describe_nodes(Path(scratch)),
        }


def parser_for(*words):
    """The parser that `fairfill WORDS` builds, caught before the command runs."""
    patch = mock.patch.object(
        argparse.ArgumentParser, "parse_args", autospec=True, side_effect=SystemExit
    )
    with patch as parse, suppress(SystemExit):
        cli.main(words)
    return parse.call_args.args[0]


def _subcommands(parser):
    (action,) = (a for a in parser._actions if isinstance(a, argparse._SubParsersAction))
    return action.choices


def describe_commands():
    top = parser_for()
    commands = {
        name: describe_parser(_subcommands(parser_for(name))[name]) for name in _subcommands(top)
    }
    return {"fairfill": describe_parser(top), **commands}


def describe_parser(parser):
    """A positional argument goes by its place, since users never type its name."""
    described, positionals = {"requires": []}, parser._get_positional_actions()
    for action in parser._actions:
        names = action.option_strings or [f"argument {positionals.index(action) + 1}"]
        entry = {"values": action.nargs}
        if action.required:
            described["requires"].append(names[-1])
        else:
            entry["default"] = json.loads(json.dumps(action.default, default=str))
        if action.choices is not None:
            entry |= {"choices": sorted(action.choices), "requires": ["a listed value"]}
        if isinstance(action, argparse._AppendAction):
            entry["repeats"] = True
        described |= dict.fromkeys(names, entry)
    return described


def describe_genesis():
    _, named = msgspec.json.schema_components([Genesis])
    return {name: describe_schema(schema, is_input=True) for name, schema in named.items()}


def describe_mix(scratch):
    def settings(kind):
        numbers = {name: getattr(kind, name) for name in dir(kind) if not name.startswith("_")}
        return {name: value for name, value in numbers.items() if type(value) in (int, float)}

    def reading(text):
        (scratch / "mix.toml").write_text(text)
        mix = read_mix(scratch / "mix.toml")
        groups = [f"{g.count} {g.label} in {g.market}, {dict(g.settings)}" for g in mix.groups]
        return {"scenario": mix.scenario, "prices": dict(mix.prices), "groups": groups}

    return {
        "scenarios": sorted(SCENARIOS),
        "every field": reading(MIX),
        "no field": reading(""),
        **{f"kind {name}": settings(kind) for name, kind in {**KINDS, "own": Trader}.items()},
    }


def describe_binance_routes():
    try:
        routes = importlib.import_module("fairfill.binance.routes")
    except ModuleNotFoundError:
        # Where the first release keeps them.
        routes = importlib.import_module("fairfill.server.binance.routes")
    return {
        f"{route.verb} {route.path}": {
            "params": sorted(route.params),
            "requires": ["a signature"] * route.signed,
            **({"method": route.method} if route.method else {}),
        }
        for route in routes.ROUTES
    }


def describe_nodes(scratch):
    """What a private and a public node show to a client when no limit is set."""
    genesis, flags = small_genesis(), ("--binance-port", 0)
    with NodeProcess(scratch / "public", "--public", genesis=genesis) as node:
        public_limits = asyncio.run(_info(node))["limits"]
    with NodeProcess(scratch / "private", *flags, genesis=genesis) as node:
        info = asyncio.run(_info(node))
        routes, bodies = {}, {}
        for path in HTTP_PATHS:
            with build_opener(ProxyHandler({})).open(node.http + path, timeout=60) as reply:
                routes[path] = {"type": reply.headers.get_content_type()}
                bodies[path] = reply.read().decode()
        sockets = asyncio.run(_binance_sockets(info["binance_port"]))
    routes["/health"]["fields"] = sorted(json.loads(bodies["/health"]))
    return {
        "http": routes,
        "metrics": {
            family.name: {"type": family.type, "samples": sorted({s.name for s in family.samples})}
            for family in text_string_to_metric_families(bodies["/metrics"])
            if family.name.startswith("fairfill_")
        },
        "limits": {"private": info["limits"], "public": public_limits},
        "genesis_defaults": {
            "maintenance_interval": info["maintenance_interval"],
            "market": info["markets"][0],
            **{asset["symbol"]: asset for asset in info["assets"]},
        },
        "binance_sockets": sockets,
        **describe_asyncapi(json.loads(bodies["/asyncapi.json"])),
    }


async def _info(node):
    async with Wire(node.url) as wire:
        return await wire.call("info")


async def _binance_sockets(port):
    """The error code, or None, that each request gets. An unknown method has a code of its own."""

    async def code(path, method, params):
        async with asyncio.timeout(60), connect(f"ws://127.0.0.1:{port}{path}", proxy=None) as ws:
            await ws.send(json.dumps({"id": 1, "method": method, "params": params}))
            while (reply := json.loads(await ws.recv())).get("id") != 1:
                pass
            return reply.get("error", {}).get("code")

    requests = [
        *(("/ws", "SUBSCRIBE", [f"goldcore@{stream}"]) for stream in BINANCE_STREAMS.split()),
        *((path, "LIST_SUBSCRIPTIONS", None) for path in ("/ws", "/stream", "/stream/ws")),
        *(
            ("/ws", "SUBSCRIBE", [f"!{kind}@arr"])
            for kind in ("ticker", "miniTicker", "forceOrder")
        ),
        ("/ws", "UNSUBSCRIBE", ["goldcore@trade"]),
        ("/ws-api/v3", "ping", None),
        ("/ws-api/v3", "userDataStream.subscribe.signature", None),
        ("/ws-api/v3", "userDataStream.unsubscribe", None),
        ("/ws-api/v3", "no.such.method", None),
    ]
    return {
        " ".join([path, method, *(params or ())]): await code(path, method, params)
        for path, method, params in requests
    }


def _lines(value, depth):
    """One line for each flag, member or schema, so that the file can be searched."""
    if depth == 0 or not isinstance(value, dict) or not value:
        return json.dumps(value, sort_keys=True)
    entries = (f"{json.dumps(key)}: {_lines(value[key], depth - 1)}" for key in sorted(value))
    return "{\n  " + ",\n".join(entries).replace("\n", "\n  ") + "\n}"


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(_lines(describe_surface(), depth=3) + "\n")
