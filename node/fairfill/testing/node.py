"""`Node`: a real node in a process of its own, and the means to stage a market on it."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
import weakref
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Final, Self, TypeVar

import msgspec
from msgspec.structs import replace

from fairfill.chain.keys_file import KEYS_NAME, read_keys
from fairfill.engine.genesis import AccountSpec, Genesis
from fairfill.errors import FairfillError
from fairfill.files.genesis_file import GenesisSource, genesis_of, preset_genesis
from fairfill.testing.house import House, Levels
from fairfill.testing.process import NodeProcess
from fairfill_client import FaultSet
from fairfill_client.connection import spared
from fairfill_client.numbers import Amount, Price
from fairfill_client.sync import Client

T = TypeVar("T")

OPERATOR: Final = "test-operator"
# The least that gives the traders' markets books and feeds from the start.
PAST: Final = "20s"
POLL_SECONDS: Final = 0.01
GIVE_UP_SECONDS: Final = 30
DIALECT: Final = re.compile(r"the Binance dialect is at (\S+:(\d+))")
# The node's input is a pipe from the test's process. If that is killed, the node clears up.
TETHERED: Final = """
import gc, os, pathlib, shutil, sys, threading
gc.set_threshold(100_000)  # as `main` will, but early enough to speed these imports
from fairfill.cli import main
from fairfill.store.sqlite import SqliteStore

def outlive_nobody(directory):
    os.read(0, 1)
    shutil.rmtree(directory, ignore_errors=True)
    os._exit(1)

SqliteStore.throwaway = directory = pathlib.Path(sys.argv.pop(1))
threading.Thread(target=outlive_nobody, args=[directory], daemon=True).start()
sys.exit(main())
"""


class Node:
    """`with Node(preset="spot") as node:` runs a node on two free ports, with `--faults`.

    `genesis` is a dict or a file, in place of a `preset`. With `manual`, a block is sealed only by
    `advance` and by the methods here that change the chain. With `traders`, the demo's traders
    make the market. `flags` go to the node's command line.
    """

    def __init__(
        self,
        preset: str | None = None,
        *,
        genesis: GenesisSource | None = None,
        manual: bool = False,
        traders: bool = False,
        block_ms: int = 20,
        flags: str | Sequence[object] = (),
    ) -> None:
        if preset is not None and genesis is not None:
            raise ValueError("give `preset` or `genesis`, not both")
        try:
            chosen = (
                preset_genesis(preset or "bitshares") if genesis is None else genesis_of(genesis)
            )
        except FairfillError as error:
            raise ValueError(str(error)) from None
        # The demo finds an operator itself, and knows its own genesis only if that is unchanged.
        self._genesis = chosen if traders else _with_operator(chosen)
        self._manual = manual
        self._arguments = [
            *(["demo", "--no-browser", "--history", PAST, "--seed", "0"] if traders else ["serve"]),
            *(["--manual-blocks"] if manual else []),
            *("--faults", "--block-ms", str(block_ms)),
            *(shlex.split(flags) if isinstance(flags, str) else map(str, flags)),
        ]
        if any(word.partition("=")[0] == "--data" for word in self._arguments):
            raise ValueError("a test node's chain is always deleted; leave out --data")
        self._process: NodeProcess | None = None
        self._client: Client | None = None
        self._staged: House | None = None
        self._earlier_log = ""

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> Self:
        """Returns once both ports are served. `with` calls it."""
        if self._process is not None:
            raise RuntimeError("this node has started already")
        directory = Path(tempfile.mkdtemp(prefix="fairfill-test-")).absolute()
        (directory / "genesis.json").write_bytes(msgspec.json.encode(self._genesis))
        # -P, or a file of the user's could stand in for a module that the node imports.
        command = [sys.executable, "-P", "-c", TETHERED, str(directory), *self._arguments]
        command += ["--data", str(directory / "data"), "--genesis", str(directory / "genesis.json")]
        command += ["--binance-port", "0"]
        # In its own session, so that interrupting a notebook's cell does not stop it.
        self._process = process = NodeProcess(
            directory, command, stdin=subprocess.PIPE, cwd=Path.cwd(), start_new_session=True
        )
        self._remove = weakref.finalize(self, _remove, process, os.getpid())
        try:
            found = DIALECT.search(process.start().output())
            assert found is not None
            self._binance_url, process.command[-1] = found[1], found[2]
        except BaseException:
            self.stop()
            raise
        return self

    def stop(self) -> None:
        """Ends the process and deletes its files. Only `log` can be read afterwards."""
        if self._process is None:
            return
        try:
            if self._client is not None:
                self._client.close()
        finally:
            self._earlier_log = self.log
            self._process = self._client = self._staged = None
            self._remove()

    def restart(self) -> None:
        """Kills the node as `kill -9` does, and starts it on the same ports. Faults end."""
        process = self._running()
        process.kill()
        self._earlier_log += process.output()
        process.start()
        if self._client is not None:
            self._client.info()

    @property
    def url(self) -> str:
        """For the native protocol: `ws://127.0.0.1:PORT/ws`."""
        return self._running().url

    @property
    def binance_url(self) -> str:
        """For the Binance dialect: `http://127.0.0.1:PORT`."""
        self._running()
        return self._binance_url

    @property
    def log(self) -> str:
        """All that the node has printed, across restarts."""
        has_log = self._process is not None and self._process.log.exists()
        return self._earlier_log + (self._running().output() if has_log else "")

    @property
    def client(self) -> Client:
        """A connected sync client, for looking at the exchange. No fault acts on it."""
        if self._client is None:
            self._client = Client(spared(self.url), give_up_seconds=GIVE_UP_SECONDS).connect()
        return self._client

    def account(self, name: str, /, **balances: Amount) -> str:
        """Opens an account if it is new, and returns its key.

        Its free balances are then exactly these. With none given, a new one has the faucet's.
        """
        return self._house().account(name, balances)

    def book(self, market: str, bids: Levels = (), asks: Levels = ()) -> None:
        """Replaces the house's orders in a market. A level is `(price, amount)`."""
        self._house().book(market, bids, asks)

    def trade(self, market: str, price: Price, amount: Amount | None = None) -> None:
        """Makes the market trade at `price`, through all that rests on the way there.

        What rests at `price` itself fills too, or with `amount` only that much of it.
        """
        self._house().trade(market, price, amount)

    def feed(self, asset: str, price: Price) -> None:
        """Publishes a smartcoin's feed as each of its feeders."""
        self._house().feed(asset, price)

    def fault(self, kind: str, **params: Any) -> FaultSet:
        """Takes `ms`, `reason`, `account`, `method`, `channel`, `count` and `every`."""
        if (info := self.client.info()).public and info.operator:
            self.account(info.operator)
        return self.client.fault(kind, **params)

    def advance(self, seconds: float = 0) -> int:
        """Seals a block that is so much later than the last, and returns its height."""
        if not self._manual:
            raise RuntimeError("this node keeps real time; to move its clock, give manual=True")
        if seconds < 0:
            raise ValueError("time cannot go back")
        return self.client.advance(self.client.info().time + round(seconds * 1000)).height

    def wait_until(self, condition: Callable[[], T], timeout: float = 10) -> T:
        """Returns the condition's first true value, or raises `TimeoutError`.

        It blocks. In an async test whose bot must run meanwhile, use `asyncio.to_thread`.
        """
        give_up = time.monotonic() + timeout
        while not (value := condition()):
            if time.monotonic() > give_up:
                raise TimeoutError(f"the condition still gave {value!r} after {timeout:g} s")
            time.sleep(POLL_SECONDS)
        if hasattr(value, "__await__"):
            raise TypeError("the condition must be a plain function, with no `await`")
        return value

    def _running(self) -> NodeProcess:
        if self._process is None:
            raise RuntimeError("the node is not running: use `with Node() as node`")
        return self._process

    def _house(self) -> House:
        if self._staged is None:
            keys = read_keys(self._running().directory / "data" / KEYS_NAME)
            keys |= {account.name: account.key for account in self._genesis.accounts if account.key}
            self._staged = House(self.client, keys)
        return self._staged


def _with_operator(genesis: Genesis) -> Genesis:
    if genesis.operator:
        return genesis
    accounts = [*genesis.accounts, AccountSpec(OPERATOR, simulated=True)]
    return replace(genesis, accounts=accounts, operator=OPERATOR)


def _remove(process: NodeProcess, owner_pid: int) -> None:
    if os.getpid() == owner_pid:
        process.kill()
        shutil.rmtree(process.directory, ignore_errors=True)
