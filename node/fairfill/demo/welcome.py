"""Tells the host where the demo is, and opens its page."""

import os
import shlex
import subprocess
import sys
from contextlib import suppress
from urllib.parse import quote

import ifaddr

from fairfill.runtime.listening import reachable
from fairfill.runtime.node import LiveNode


def page_address(node: LiveNode) -> str:
    return reachable(node.ports.address("http", node.ports.native)) + "/"


def network_hosts() -> list[str]:
    found = (ip.ip for adapter in ifaddr.get_adapters() for ip in adapter.ips)
    return [host for host in found if isinstance(host, str) and not host.startswith("127.")]


def introduce(node: LiveNode, operator: str | None, key: str | None) -> None:
    page, ports = page_address(node), node.ports
    lines = [f"the page: {page}"]
    if ports.host == "0.0.0.0" and (hosts := network_hosts()):
        shared = [page.replace("127.0.0.1", host) for host in hosts]
        lines.append(f"for the room: {'  or  '.join(shared)}")
    if ports.binance is not None:
        lines.append(f"the Binance dialect: {reachable(ports.address('http', ports.binance))}")
    if operator is not None:
        data = shlex.quote(str(node.config.keys_path.parent))
        lines.append(f"to operate it: fairfill admin {reachable(node.url)} --data {data} --help")
    if node.config.is_public and operator is not None:
        # Output that is not a terminal is probably a log, where no key belongs.
        secret = f"KEY, with the key of {operator} from keys.json"
        if key is not None and sys.stdout.isatty():
            secret = quote(key, safe="")
        lines.append(f"to shake the market (keep this to yourself): {page}#operator={secret}")
    print(*lines, sep="\n", flush=True)


def open_browser(page: str) -> None:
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
