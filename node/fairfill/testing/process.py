"""A node's process, with its output in a file."""

import os
import re
import subprocess
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Final, Self

START_SECONDS: Final = 60
POLL_SECONDS: Final = 0.005
LISTENING: Final = re.compile(r"listening on (wss?://\S+:(\d+)/ws)")


class NodeProcess:
    """`start` after `kill` carries on with the same command, on the same port."""

    def __init__(self, directory: Path, command: Sequence[str], **popen_options: Any) -> None:
        self.directory = directory
        self.log = directory / "log"
        self.command = list(command)
        self.popen_options: dict[str, Any] = {"stdin": subprocess.DEVNULL, "cwd": directory}
        self.popen_options |= popen_options
        # Importing aiohttp loads the system's root certificates, which no node uses. That is a
        # fifth of the time that it takes to start.
        environment = popen_options.get("env") or os.environ
        self.popen_options["env"] = {**environment, "SSL_CERT_FILE": os.devnull}
        self.process: subprocess.Popen[bytes] | None = None
        self.port, self.url = 0, ""

    def output(self) -> str:
        """Of the latest start."""
        return self.log.read_text("utf-8", errors="replace")

    def start(self) -> Self:
        command = [*self.command, "--port", str(self.port)]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(command, stdout=log, stderr=log, **self.popen_options)
        give_up = time.monotonic() + START_SECONDS
        while not (found := LISTENING.search(self.output())):
            if self.process.poll() is not None or time.monotonic() > give_up:
                self.kill()
                raise RuntimeError(f"the node did not start:\n{self.output()}")
            time.sleep(POLL_SECONDS)
        self.url, self.port = found[1], int(found[2])
        return self

    def kill(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.process.wait()
            if self.process.stdin is not None:
                self.process.stdin.close()
