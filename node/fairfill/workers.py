"""Runs jobs in processes of their own, one a core, and leaves none behind."""

import gc
import math
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from io import BufferedReader
from multiprocessing.connection import Connection, Pipe, wait
from pathlib import Path
from time import monotonic
from typing import Any, Final, Literal, NoReturn, TypeVar

from fairfill.errors import OUT_OF_MEMORY, FairfillError, is_out_of_memory
from fairfill_client.errors import ClientError

T = TypeVar("T")
# Where a job's standard output goes. "relayed" takes both streams past a progress bar.
Output = Literal["stdout", "stderr", "relayed", "hidden"]

TICK_SECONDS: Final = 0.2
# How long a process has to exit, once it has its result or has been asked where it is stuck.
EXIT_SECONDS: Final = 10
STUCK_SIGNAL: Final = signal.SIGABRT


class JobFailed(FairfillError):
    def __init__(self, message: str, exit_code: int = 1, index: int = 0) -> None:
        """A job may raise it for an `exit_code` of its own. `run_jobs` says which job it was."""
        super().__init__(message)
        self.index, self.exit_code = index, exit_code


class Parent:
    """What a job has of the process that started it."""

    def __init__(self, connection: Connection, scratch: Path) -> None:
        # A directory that is deleted afterwards.
        self.scratch = scratch
        self._connection = connection
        self._told = -math.inf

    def progress(self, share: float) -> None:
        if monotonic() - self._told >= TICK_SECONDS:
            self._told = monotonic()
            self._connection.send(("progress", share))

    def send_result(self, result: object) -> None:
        self._connection.send(("result", result))

    def send_failure(self, message: str, exit_code: int = 1) -> None:
        self._connection.send(("failure", (message, exit_code)))

    def exit_now(self) -> NoReturn:
        for stream in (sys.stdout, sys.stderr):
            with suppress(OSError, ValueError, RuntimeError):
                stream.flush()
        os._exit(0)

    def outlive_nobody(self) -> None:
        with suppress(OSError, EOFError):
            self._connection.recv()
        shutil.rmtree(self.scratch, ignore_errors=True)
        os.killpg(0, signal.SIGKILL)


class _Worker:
    def __init__(self, index: int, job: Callable[[Parent], object], output: Output) -> None:
        self.index, self.share = index, 0.0
        self.outcome: tuple[str, Any] | None = None
        # Since its last word. None until the first, because a start may take long.
        self.silent_seconds: float | None = None
        self._scratch = tempfile.mkdtemp(prefix="fairfill-")
        self.connection, theirs = Pipe()
        places = {"stderr": 2, "relayed": subprocess.PIPE, "hidden": subprocess.DEVNULL}
        with theirs:
            self.process = subprocess.Popen(
                # -P, or a file of the user's could stand in for a module that the job imports.
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno()), self._scratch],
                stdout=places.get(output),
                stderr=subprocess.STDOUT if output == "relayed" else None,
                # Sets of strings then have the same order in every run.
                env=os.environ | {"PYTHONHASHSEED": "0"},
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
        self._relay = threading.Thread(target=_relay, args=[self.process.stdout], daemon=True)
        self._relay.start()
        with suppress(OSError):
            self.connection.send(job)

    def listen(self, seconds: float, patience: float) -> bool:
        """Returns whether it is over."""
        has_exited = self.process.poll() is not None
        if self.silent_seconds is not None:
            before, self.silent_seconds = self.silent_seconds, self.silent_seconds + seconds
            if self.outcome is None and before <= patience < self.silent_seconds:
                self.process.send_signal(STUCK_SIGNAL)
        with suppress(OSError, EOFError):
            while self.connection.poll():
                (kind, value), self.silent_seconds = self.connection.recv(), 0.0
                if kind == "progress":
                    self.share = value
                elif self.outcome is None or self.outcome[0] == "result":
                    self.outcome = kind, value
        return has_exited or (self.silent_seconds or 0) > EXIT_SECONDS + patience * (
            not self.outcome
        )

    def result(self) -> Any:
        if self.outcome is None:
            code = self.process.returncode
            how = "got stuck" if code is None else f"ended early, with the status {code}"
            raise JobFailed(f"the run's process {how}", index=self.index)
        kind, value = self.outcome
        if kind == "failure":
            raise JobFailed(value[0], value[1], self.index)
        return value

    def close(self) -> None:
        """Also ends whatever the job has started."""
        if not self.connection.closed:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
            self._relay.join(1)
            self.connection.close()
            shutil.rmtree(self._scratch, ignore_errors=True)


def _relay(pipe: BufferedReader | None) -> None:
    while pipe is not None and (data := pipe.read1()):
        print(data.decode(errors="replace"), end="", file=sys.stderr, flush=True)


def run_jobs(
    jobs: Sequence[Callable[[Parent], T]],
    progress: Callable[[int, int], None],
    output: Output = "stdout",
    patience: float = math.inf,
) -> list[T]:
    """Stops at the first that fails. One that is silent for `patience` gets `STUCK_SIGNAL`."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    waiting, running, results = deque(enumerate(jobs)), list[_Worker](), dict[int, T]()
    with ExitStack() as stack:
        earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
        stack.callback(signal.signal, signal.SIGTERM, earlier)
        while waiting or running:
            while waiting and len(running) < cores:
                running.append(worker := _Worker(*waiting.popleft(), output))
                stack.callback(worker.close)
            began = monotonic()
            # The connection of one that is exiting is always ready, with its end.
            talking = [worker.connection for worker in running if worker.outcome is None]
            wait(talking, TICK_SECONDS if len(talking) == len(running) else 0.01)
            # Time for which this process was itself stopped counts against nobody.
            seconds = min(monotonic() - began, TICK_SECONDS)
            for worker in [worker for worker in running if worker.listen(seconds, patience)]:
                results[worker.index] = worker.result()
                running.remove(worker)
                worker.close()
            done = len(results) + sum(worker.share for worker in running)
            progress(round(1000 * done), 1000 * len(jobs))
    return [results[index] for index in range(len(jobs))]


def _work(descriptor: str, scratch: str) -> None:
    # As in the command itself, whose imports a job repeats.
    gc.set_threshold(100_000)
    connection = Connection(int(descriptor))
    os.set_inheritable(connection.fileno(), False)
    parent, job = Parent(connection, Path(scratch)), connection.recv()
    threading.Thread(target=parent.outlive_nobody, daemon=True).start()
    try:
        parent.send_result(job(parent))
    except (FairfillError, ClientError) as error:
        parent.send_failure(str(error), getattr(error, "exit_code", 1))
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        parent.send_failure(OUT_OF_MEMORY)


if __name__ == "__main__":
    _work(*sys.argv[1:])
