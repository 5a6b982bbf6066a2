"""Takes a snapshot in a forked process, which sees the state frozen while trading goes on."""

import asyncio
import gc
import os
import signal
import struct
import warnings
from collections.abc import AsyncGenerator
from contextlib import suppress
from typing import BinaryIO, Final, NoReturn

from fairfill.chain.chain import Head
from fairfill.chain.snapshots import snapshot_parts
from fairfill.engine.invariants import check_everything
from fairfill.engine.refusals import InvariantBroken
from fairfill.engine.state import State

# Before each part on the pipe: its number and its length.
PREFIX: Final = struct.Struct("!iI")
BROKEN_INVARIANT: Final = -1


async def forked_parts(state: State, head: Head) -> AsyncGenerator[tuple[int, bytes], None]:
    """Forks on its first step. Raises `OSError` if the child cannot start or does not finish."""
    reading, writing = os.pipe()
    with open(reading, "rb") as pipe:
        try:
            with warnings.catch_warnings():
                # The child uses nothing that the store's threads could have left locked.
                warnings.simplefilter("ignore")
                child = os.fork()
            if child == 0:
                _write_parts(state, head, writing)
        finally:
            os.close(writing)
        try:
            number = None
            while number != 0:
                number, data = await asyncio.to_thread(_read_part, pipe)
                if number == BROKEN_INVARIANT:
                    raise InvariantBroken(data.decode())
                yield number, data
        finally:
            os.kill(child, signal.SIGKILL)
            with suppress(ChildProcessError):
                await asyncio.to_thread(os.waitpid, child, 0)


def _read_part(pipe: BinaryIO) -> tuple[int, bytes]:
    prefix = pipe.read(PREFIX.size)
    if len(prefix) == PREFIX.size:
        number, length = PREFIX.unpack(prefix)
        if len(data := pipe.read(length)) == length:
            return number, data
    raise OSError("the process that takes it ended early")


def _write_parts(state: State, head: Head, descriptor: int) -> NoReturn:
    try:
        gc.disable()
        # Ctrl-C reaches the whole group. The node ends this process, or its death breaks the pipe.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        # Inherited sockets would keep ports and clients' connections open past the node's end.
        os.closerange(0, descriptor)
        os.closerange(descriptor + 1, os.sysconf("SC_OPEN_MAX"))
        os.nice(10)
        with open(descriptor, "wb") as pipe:
            try:
                check_everything(state)
                for number, data in snapshot_parts(state, head.height, head.hash):
                    pipe.write(PREFIX.pack(number, len(data)) + data)
            except InvariantBroken as error:
                text = str(error).encode()
                pipe.write(PREFIX.pack(BROKEN_INVARIANT, len(text)) + text)
    finally:
        os._exit(0)
