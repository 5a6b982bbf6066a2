"""A real node process, and a bare JSON-RPC connection to it."""

import asyncio
import hmac
import json
import signal
import subprocess
import sys
import time
from pathlib import Path

from websockets.asyncio.client import connect

from fairfill.testing import process

FAIRFILL = [sys.executable, "-m", "fairfill"]
PATIENCE_SECONDS = 60


def key_of(account):
    return f"test-key-for-{account}"[-64:].ljust(16, "0")


def signature(key: str, text: str) -> str:
    """As the Binance dialect wants it."""
    return hmac.digest(key.encode(), text.encode(), "sha256").hex()


def with_keys(genesis):
    return {**genesis, "accounts": [{**a, "key": key_of(a["name"])} for a in genesis["accounts"]]}


def small_genesis(**changes):
    """CORE backs USD; GOLD/CORE is bsip35 and SILVER/CORE is cap4. Every precision is 0."""
    funds = {"CORE": "1000000000", "GOLD": "1000000000", "SILVER": "1000000000"}
    coin = {"backing": "CORE", "issuer": "mint", "feeders": ["oracle"], "settle_delay": 60}
    genesis = {
        "assets": [
            *({"symbol": symbol, "precision": 0} for symbol in funds),
            {"symbol": "USD", "precision": 0, **coin},
        ],
        "markets": [
            {"base": "GOLD", "quote": "CORE"},
            {"base": "SILVER", "quote": "CORE", "rounding": "cap4"},
            {"base": "CORE", "quote": "USD"},
        ],
        "accounts": [
            *({"name": name, "balances": funds} for name in ("alice", "bob", "carol")),
            {"name": "mint"},
            {"name": "oracle"},
        ],
        "faucet": {"CORE": "1000000", "GOLD": "1000000"},
    }
    return with_keys(genesis | changes)


def fairfill(*arguments, **options):
    """Runs a command to its end."""
    command = [*FAIRFILL, *map(str, arguments)]
    options.setdefault("timeout", 3 * PATIENCE_SECONDS)
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


class NodeProcess(process.NodeProcess):
    """`with NodeProcess(tmp_path, "--manual-blocks", genesis=small_genesis()) as node`.

    `start` after `kill` or `stop` carries on with the same data, on the same port.
    """

    def __init__(self, directory, *flags, genesis=None, command="serve", **popen_options):
        super().__init__(Path(directory), [*FAIRFILL, command, *map(str, flags)], **popen_options)
        self.directory.mkdir(parents=True, exist_ok=True)
        self.data = self.directory / "data"
        if "--database" not in self.command and "--data" not in self.command:
            self.command += ["--data", str(self.data)]
        if genesis is not None:
            (self.directory / "genesis.json").write_text(json.dumps(genesis))
            self.command += ["--genesis", str(self.directory / "genesis.json")]

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()

    @property
    def http(self):
        return self.url.replace("ws", "http", 1).removesuffix("/ws")

    def stop(self, number=signal.SIGTERM):
        """Returns the exit code."""
        self.process.send_signal(number)
        return self.process.wait(PATIENCE_SECONDS)


class Refused(Exception):
    def __init__(self, error):
        super().__init__(error)
        self.error, self.reason, self.message = error, error["data"]["reason"], error["message"]


class Wire:
    """`async with Wire(url, "alice") as wire`. Notifications gather in `messages`."""

    def __init__(self, url, *accounts, **connect_options):
        self.url, self.accounts, self.options = url, accounts, connect_options
        self.messages, self.pending, self.count = [], {}, 0

    async def __aenter__(self):
        self.socket = await connect(self.url, proxy=None, max_size=None, **self.options)
        self.reader = asyncio.create_task(self._read())
        for account in self.accounts:
            await self.call("login", account=account, key=key_of(account))
        return self

    async def __aexit__(self, *_):
        await self.socket.close()
        await self.reader

    async def send(self, method, /, **params):
        """Writes a request and returns the future of its result."""
        self.count += 1
        self.pending[self.count] = future = asyncio.get_running_loop().create_future()
        await self.socket.send(json.dumps({"id": self.count, "method": method, "params": params}))
        return future

    async def call(self, method, /, **params):
        return await asyncio.wait_for(await self.send(method, **params), PATIENCE_SECONDS)

    async def block(self, *ops, time=None):
        """With manual blocks: seals the operations into a block and returns their results."""
        reply = await self.send("submit", ops=ops) if ops else None
        await self.call("advance", **({} if time is None else {"time": time}))
        return (await reply)["results"] if reply else []

    def stream(self, channel):
        return [message["params"] for message in self.messages if message.get("method") == channel]

    async def _read(self):
        try:
            while True:
                message = json.loads(await self.socket.recv())
                if (future := self.pending.pop(message.get("id"), None)) is None:
                    self.messages.append(message)
                elif "error" in message and not future.done():
                    future.set_exception(Refused(message["error"]))
                elif not future.done():
                    future.set_result(message["result"])
        except Exception as error:
            for future in self.pending.values():
                if not future.done():
                    future.set_exception(error)


async def eventually(condition, what="the condition"):
    """Waits until `condition()`, which may be a coroutine, is true, and returns its value."""
    give_up = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < give_up:
        value = condition()
        if value := await value if asyncio.iscoroutine(value) else value:
            return value
        await asyncio.sleep(0.01)
    raise AssertionError(f"timed out waiting for {what}")
