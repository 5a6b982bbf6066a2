"""Runs the user's script as `python` would, and finds its lines in tracebacks."""

import asyncio
import errno
import os
import socket
import sys
import sysconfig
import traceback
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from types import FrameType, ModuleType
from typing import Any, Final

import fairfill
import fairfill_client
from fairfill.backtest.network import is_this_machine
from fairfill.backtest.script_loop import ScriptLoop, Supervisor

LIBRARIES: Final = (
    *(sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib", "platlib")),
    *(f"{Path(package.__path__[0])}{os.sep}" for package in (fairfill, fairfill_client)),
    "<",
)


def is_users(frame: FrameType) -> bool:
    name = frame.f_code.co_filename
    return not name.startswith(LIBRARIES) and "site-packages" not in name


def place_in(frame: FrameType | None) -> str:
    """The innermost line of the user's own, such as " at line 12 of bot.py"."""
    for each, line in traceback.walk_stack(frame) if frame else ():
        if is_users(each):
            return f" at line {line} of {each.f_code.co_filename}"
    return ""


def is_raised_by_user(error: BaseException) -> bool:
    return any(is_users(frame) for frame, _ in traceback.walk_tb(error.__traceback__))


def show_traceback(error: BaseException) -> None:
    """From the user's first frame."""
    start = error.__traceback__
    while start is not None and not is_users(start.tb_frame):
        start = start.tb_next
    traceback.print_exception(type(error), error, start)


def run_script(path: Path, arguments: list[str], supervisor: Supervisor) -> None:
    _replace_loops(supervisor)
    _guard_sockets(supervisor)
    sys.argv = [str(path), *arguments]
    sys.path.insert(0, str(path.resolve().parent))
    sys.stdout.reconfigure(line_buffering=True)  # type: ignore[union-attr]
    # Unlike runpy's, this module lasts until the exit, which then flushes the files that it holds.
    sys.modules["__main__"] = module = ModuleType("__main__")
    module.__file__ = str(path.absolute())
    exec(compile(path.read_bytes(), path, "exec", dont_inherit=True), vars(module))


def _replace_loops(supervisor: Supervisor) -> None:
    def as_completed(awaitables: Iterable[Any], **options: Any) -> Any:
        """asyncio's starts them in the order of their addresses."""
        return real_as_completed([asyncio.ensure_future(each) for each in awaitables], **options)

    ScriptLoop.supervisor, real_as_completed = supervisor, asyncio.as_completed
    vars(asyncio.unix_events)["_UnixDefaultEventLoopPolicy"]._loop_factory = ScriptLoop
    vars(asyncio).update(
        SelectorEventLoop=ScriptLoop, EventLoop=ScriptLoop, as_completed=as_completed
    )
    with suppress(ImportError):
        import uvloop

        vars(uvloop)["Loop"] = ScriptLoop


def _guard_sockets(supervisor: Supervisor) -> None:
    """Only the script's loop reaches the node. And a wrong URL must not trade on a real venue."""

    def connect(self: socket.socket, address: Any) -> None:
        if self.type == socket.SOCK_STREAM and isinstance(address, tuple):
            if supervisor.world.node_loop.serves(address):
                supervisor.refuse_blocking()
            if not is_this_machine(address[0]):
                message = f"a backtest reaches no other machine, such as {address[0]}"
                raise OSError(errno.ENETUNREACH, message)
        real_connect(self, address)

    real_connect = socket.socket.connect
    socket.socket.connect = connect  # type: ignore[method-assign, assignment]
