"""Takes a snapshot in another process, while trading goes on.

A fork sees the state frozen, at once. But the node then pays for a copy of each page that it
changes, which holds up blocks for 0.1 s when the book is large. So a large state is rebuilt from
the store instead, by a new process that runs this module.
"""

import asyncio
import gc
import os
import pickle
import signal
import subprocess
import sys
import warnings
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from pathlib import Path
from typing import IO, Final, NoReturn

from fairfill.chain.blocks import Head
from fairfill.chain.chain import Chain, Restored
from fairfill.chain.recovery import restore
from fairfill.chain.replay import BugFound
from fairfill.chain.snapshots import snapshot_parts
from fairfill.engine.invariants import check_everything
from fairfill.engine.refusals import InvariantBroken
from fairfill.engine.state import State
from fairfill.errors import FairfillError
from fairfill.store.opening import reading_store

Parts = AsyncGenerator[tuple[int, bytes], None]

FORKED_OBJECTS_MAX: Final = 50_000


def parts_from_elsewhere(chain: Chain) -> Parts:
    """Step it before the next `await`. It raises `OSError` if the process does not finish."""
    if chain.state.size() <= FORKED_OBJECTS_MAX and hasattr(os, "fork"):
        return _forked_parts(chain.state, chain.head)
    return _rebuilt_parts(chain.store.location, chain.head.height)


async def _forked_parts(state: State, head: Head) -> Parts:
    reading, writing = os.pipe()
    with open(reading, "rb") as pipe:
        try:
            with warnings.catch_warnings():
                # The child uses nothing that the store's threads could have left locked.
                warnings.simplefilter("ignore")
                child = os.fork()
            if child == 0:
                _run_forked(state, head, writing)
        finally:
            os.close(writing)
        try:
            async with aclosing(_read_parts(pipe)) as parts:
                async for part in parts:
                    yield part
        finally:
            os.kill(child, signal.SIGKILL)
            with suppress(ChildProcessError):
                await asyncio.to_thread(os.waitpid, child, 0)


async def _rebuilt_parts(location: Path | str, height: int) -> Parts:
    # The location goes through a pipe because a URL may hold a password.
    command = [sys.executable, "-P", "-m", __name__]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as child:
        assert child.stdin is not None and child.stdout is not None
        try:
            child.stdin.write(pickle.dumps((location, height)))
            child.stdin.close()
            async with aclosing(_read_parts(child.stdout)) as parts:
                async for part in parts:
                    yield part
        finally:
            child.kill()
            await asyncio.to_thread(child.wait)


async def _read_parts(pipe: IO[bytes]) -> Parts:
    number = None
    while number != 0:
        try:
            part = await asyncio.to_thread(pickle.load, pipe)
        except (EOFError, pickle.UnpicklingError):
            raise OSError("the process that takes it ended early") from None
        if isinstance(part, Exception):
            raise part
        number, _ = part
        yield part


def _stand_back() -> None:
    gc.disable()
    # Ctrl-C reaches the whole group. The node ends this process, or its death breaks the pipe.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(10)


def _send(pipe: IO[bytes], part: tuple[int, bytes] | Exception) -> None:
    pickle.dump(part, pipe)
    pipe.flush()


def _write_parts(pipe: IO[bytes], state: State, head: Head) -> None:
    try:
        check_everything(state)
        for part in snapshot_parts(state, head.height, head.hash):
            _send(pipe, part)
    except InvariantBroken as error:
        _send(pipe, error)


def _run_forked(state: State, head: Head, descriptor: int) -> NoReturn:
    try:
        _stand_back()
        # Inherited sockets would keep ports and clients' connections open past the node's end.
        os.closerange(0, descriptor)
        os.closerange(descriptor + 1, os.sysconf("SC_OPEN_MAX"))
        with open(descriptor, "wb") as pipe:
            _write_parts(pipe, state, head)
    finally:
        os._exit(0)


async def _rebuild(location: Path | str, height: int) -> Restored:
    async with reading_store(location) as store:
        return await restore(store, height, height)


def _run_rebuilt() -> NoReturn:
    pipe = sys.stdout.buffer
    try:
        _stand_back()
        restored = asyncio.run(_rebuild(*pickle.load(sys.stdin.buffer)))
        _write_parts(pipe, restored.engine.state, restored.head)
    except BugFound as error:
        _send(pipe, error.invariant)
    except FairfillError as error:
        _send(pipe, OSError(str(error)))
    finally:
        os._exit(0)


if __name__ == "__main__":
    _run_rebuilt()
