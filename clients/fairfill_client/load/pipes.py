"""A worker process, and both ends of the pipes that carry pickles to and from it.

`multiprocessing` would run the parent's main script again in each child.
"""

import os
import pickle
import subprocess
import sys
from contextlib import suppress
from queue import SimpleQueue
from threading import Thread
from typing import IO, Any, Final

# Ctrl-C is the coordinator's to handle, from before the slow imports.
PROGRAM: Final = (
    "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    "from fairfill_client.load.worker import main; main()"
)


class Pipes:
    def __init__(self, incoming: IO[bytes], outgoing: IO[bytes]) -> None:
        self._incoming = incoming
        self._outgoing = outgoing

    @classmethod
    def to_parent(cls) -> "Pipes":
        """Takes standard output over, so that what a user's trader prints goes to stderr."""
        pipes = cls(os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"))
        os.dup2(2, 1)
        return pipes

    def send(self, message: object) -> None:
        # A closed pipe is ignored here, because `receive` reports it.
        with suppress(OSError):
            self._outgoing.write(pickle.dumps(message))
            self._outgoing.flush()

    def receive(self) -> Any:
        """None once the other end has gone."""
        try:
            return pickle.load(self._incoming)
        except (EOFError, OSError, pickle.UnpicklingError):
            return None

    def close(self) -> None:
        self._incoming.close()
        with suppress(OSError):
            self._outgoing.close()


class WorkerProcess:
    """What it sends goes to `inbox` with its index, and last of all None."""

    def __init__(self, index: int, inbox: SimpleQueue[tuple[int, Any]]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
        )
        assert self._process.stdout is not None and self._process.stdin is not None
        self.pipes = Pipes(self._process.stdout, self._process.stdin)
        self._reader = Thread(target=self._read, args=(index, inbox), daemon=True)
        self._reader.start()

    def end(self, patience_seconds: float) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(patience_seconds)
        self._process.kill()
        self._process.wait()
        self._reader.join()
        self.pipes.close()

    def _read(self, index: int, inbox: SimpleQueue[tuple[int, Any]]) -> None:
        while (message := self.pipes.receive()) is not None:
            inbox.put((index, message))
        inbox.put((index, None))
