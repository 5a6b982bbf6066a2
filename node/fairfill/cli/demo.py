"""`fairfill demo`: a node, simulated traders and the web page, from nothing."""

import argparse
import asyncio
import logging
import os
import secrets
import ssl
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import Final
from urllib.parse import quote

from fairfill.chain.chain import Chain
from fairfill.chain.creation import read_keys
from fairfill.chain.credentials import hash_key
from fairfill.cli import crowd_flags
from fairfill.cli.node_flags import add_node_flags
from fairfill.demo.commentary import Commentary, Terminal
from fairfill.demo.director import Director
from fairfill.demo.history import HISTORY_MS, seed_history
from fairfill.demo.network import network_hosts
from fairfill.engine import Engine
from fairfill.engine.genesis import Genesis
from fairfill.errors import FairfillError
from fairfill.files.genesis_file import demo_genesis, load_genesis
from fairfill.runtime.launch import hosted_node, keys_path, run_loop
from fairfill.runtime.node import Node, bind
from fairfill.server.context import Shaker
from fairfill.simulator.virtual_crowd import VirtualCrowd
from fairfill_client.traders import Mix
from fairfill_client.traders.live import LiveCrowd

BINANCE_PORT: Final = 8766
RETAIN_DAYS: Final = 1.0
SECRET_FILE: Final = "traders.key"

log = logging.getLogger("fairfill")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_node_flags(parser, "./fairfill-demo")
    parser.set_defaults(retain_days=RETAIN_DAYS)
    parser.epilog = (
        f"Unlike `serve`, the demo has --retain-days {RETAIN_DAYS:g}, and serves the Binance "
        f"dialect on port {BINANCE_PORT}, or on any free port."
    )
    parser.add_argument("--no-browser", action="store_true", help="do not open the page")
    crowd_flags.add_arguments(parser)
    parser.add_argument("--seed", type=int, help="of the traders and prices (default: random)")


def run(args: argparse.Namespace) -> int:
    with crowd_flags.plain_errors():
        mix = crowd_flags.chosen_mix(args)
        given = load_genesis(args.genesis) if args.genesis else None
        if given is not None or not keys_path(args).exists():
            # A mix that does not fit must fail before a chain is founded.
            VirtualCrowd(Engine(given or demo_genesis()).state, mix, 0)
        if args.binance_port is None:
            args.binance_port = _binance_port(args)
        run_loop(_demo(args, mix, given))
    return 0


async def _demo(args: argparse.Namespace, mix: Mix, given: Genesis | None) -> None:
    seed = secrets.randbits(32) if args.seed is None else args.seed
    secret_path = keys_path(args).with_name(SECRET_FILE)

    async def seed_chain(chain: Chain) -> None:
        log.info("simulating %d hours of history for a new demo", HISTORY_MS // 3_600_000)
        await seed_history(chain, mix, seed, _traders_secret(secret_path))

    async with hosted_node(args, seed=seed_chain, seed_ms=HISTORY_MS) as node:
        keys = _staff_keys(node.role.chain, keys_path(args), given)
        tls = _own_tls() if node.tls else None
        page = _page_address(node)
        terminal = Terminal()
        commentary = Commentary(node.own_url, page, terminal, tls)
        work = [node.wait(), commentary.run()]
        operator_page = None
        if not args.gateway:
            traders = LiveCrowd(node.own_url, mix, seed, _traders_secret(secret_path), keys, tls)
            director = Director(node, traders, commentary)
            work += [director.run_traders(), director.keep_calls_coming()]
            if keys:
                operator, key = next(iter(keys.items()))
                node.context.shaker = Shaker(operator, director.shake)
                operator_page = f"{page}#operator={quote(key, safe='')}"
        _introduce(node, page, operator_page if terminal.interactive else None)
        if not args.no_browser:
            # Never the operator's address: other users can read a process's arguments.
            _open_browser(page)
        tasks = [asyncio.create_task(job) for job in work]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)
        if not node.asked_to_stop.is_set():
            done.pop().result()


def _binance_port(args: argparse.Namespace) -> int:
    """The usual port if it is free. Whoever lets the node's port be picked needs no fixed one."""
    if args.port not in (0, BINANCE_PORT):
        with suppress(FairfillError), bind(args.host, BINANCE_PORT, "--binance-port"):
            return BINANCE_PORT
    return 0


def _traders_secret(path: Path) -> str:
    """Every trader's key derives from this."""
    try:
        with suppress(FileNotFoundError):
            if secret := path.read_text("utf-8-sig", errors="replace").strip():
                return secret
        secret = secrets.token_hex(16)
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "w") as file:
            print(secret, file=file, flush=True)
            os.fsync(file.fileno())
    except OSError as error:
        raise FairfillError(f"cannot keep the traders' key in {path}: {error.strerror}") from None
    return secret


def _staff_keys(chain: Chain, path: Path, given: Genesis | None) -> dict[str, str]:
    """The working keys of the genesis's feeders and issuers, feeders first."""
    known = read_keys(path)
    known |= {a.name: a.key for a in (given.accounts if given else ()) if a.key}
    assets = chain.state.genesis.assets
    feeders = [name for asset in assets for name in asset.feeders or ()]
    issuers = [asset.issuer for asset in assets if asset.issuer]
    keys = {}
    for name in dict.fromkeys(feeders + issuers):
        if name in known and chain.credentials.check(name, hash_key(known[name])):
            keys[name] = known[name]
        else:
            log.warning("the traders cannot play %s: its key is not in %s or --genesis", name, path)
    return keys


def _own_tls() -> ssl.SSLContext:
    """For this process's calls to its own port, by an address that no certificate names."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    return context


def _reachable(address: str) -> str:
    return address.replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:")


def _page_address(node: Node) -> str:
    return _reachable(node.address("http")) + "/"


def _introduce(node: Node, page: str, operator_page: str | None) -> None:
    lines = [f"the page: {page}"]
    if node.settings.host == "0.0.0.0":
        shared = [page.replace("127.0.0.1", host) for host in network_hosts()]
        lines.append(f"for the room: {'  or  '.join(shared)}")
    if port := node.context.binance_port:
        lines.append(f"the Binance dialect: {_reachable(node.address('http', port))}")
    shaker = node.context.shaker
    if node.settings.public and shaker is not None:
        # Output that is not a terminal is probably a log, where no key belongs.
        hint = f"{page}#operator=KEY, with the key of {shaker.operator} from keys.json"
        lines.append(f"to shake the market (keep this to yourself): {operator_page or hint}")
    print(*lines, sep="\n", flush=True)


def _open_browser(page: str) -> None:
    """In a process of its own, off the terminal: a text browser would take the screen."""
    headless = not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
    if sys.platform == "linux" and headless:
        return
    with suppress(OSError):
        subprocess.Popen(
            [sys.executable, "-m", "webbrowser", "-t", page],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
