"""A real, temporary PostgreSQL. `new_database()` is the URL of an empty database in it."""

import atexit
import functools
import itertools
import os
import pwd
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

PASSWORD = "never-in-a-log"
PATIENCE_SECONDS = 60


def find_programs():
    """The directory of the newest `initdb`. Without one, a test skips, or fails in CI."""
    found = sorted(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), key=lambda path: float(path.parts[-3])
    )
    if initdb := found[-1] if found else shutil.which("initdb"):
        return Path(initdb).resolve().parent
    import pytest

    why = "PostgreSQL is not installed; on Debian, `apt-get install postgresql`"
    raise pytest.fail.Exception(why) if os.environ.get("CI") else pytest.skip.Exception(why)


def _as_owner():
    """PostgreSQL refuses to run as root."""
    if os.geteuid() != 0:
        return {}
    nobody = pwd.getpwnam("nobody")
    return {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}


class Postgres:
    """`with Postgres() as server`. `start` after `stop` carries on, on the same port."""

    def __init__(self):
        self.programs, self.owner = find_programs(), _as_owner()
        self.process, self.numbers = None, itertools.count(1)
        # Not under pytest's directory, which only its owner may enter.
        self.directory = Path(tempfile.mkdtemp(prefix="fairfill-postgres-"))
        self.log = self.directory / "log"
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]

    def __enter__(self):
        try:
            password = self.directory / "password"
            password.write_text(PASSWORD)
            for path in (self.directory, password) if self.owner else ():
                os.chown(path, self.owner["user"], self.owner["group"])
            flags = ["-U", "fairfill", "-A", "md5", "--pwfile", password, "--no-sync"]
            self._run("initdb", "-D", "data", "-E", "UTF8", "--locale", "C", *flags)
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        self.stop(signal.SIGQUIT)
        shutil.rmtree(self.directory, ignore_errors=True)

    def _run(self, program, *arguments, check=True, input=None):
        command = [self.programs / program, *arguments]
        done = subprocess.run(
            command,
            input=input,
            capture_output=True,
            text=True,
            cwd=self.directory,
            check=False,
            **self.owner,
        )
        if check and done.returncode:
            raise RuntimeError(f"{program} failed:\n{done.stdout}{done.stderr}")
        return done

    def url(self, database, port=None):
        return f"postgresql://fairfill:{PASSWORD}@127.0.0.1:{port or self.port}/{database}"

    def start(self):
        flags = ["-D", "data", "-h", "127.0.0.1", "-p", str(self.port), "-k", ""]
        with self.log.open("a") as log:
            self.process = subprocess.Popen(
                [self.programs / "postgres", *flags],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=self.directory,
                **self.owner,
            )
        give_up = time.monotonic() + PATIENCE_SECONDS
        while self._run("pg_isready", "-d", self.url("postgres"), check=False).returncode:
            if self.process.poll() is not None or time.monotonic() > give_up:
                raise RuntimeError(f"PostgreSQL did not start:\n{self.log.read_text()}")
            time.sleep(0.02)
        return self

    def stop(self, number=signal.SIGINT):
        """SIGINT is a fast shutdown. SIGQUIT is as abrupt as a crash."""
        if self.process is not None and self.process.poll() is None:
            self.process.send_signal(number)
            self.process.wait(PATIENCE_SECONDS)

    def sql(self, url, statement):
        """The rows, as `psql` prints them bare."""
        command = f"SET search_path = fairfill; {statement}"
        return self._run("psql", "-XqAt", "-d", url, "-c", command).stdout.strip()

    def dump(self, url):
        return self._run("pg_dump", "--no-owner", "--schema", "fairfill", "-d", url).stdout

    def restore(self, url, dump):
        self._run("psql", "-Xq", "-v", "ON_ERROR_STOP=1", "-d", url, input=dump)

    def new_database(self):
        name = f"chain{next(self.numbers)}"
        self._run("psql", "-Xq", "-d", self.url("postgres"), "-c", f"CREATE DATABASE {name}")
        return self.url(name)


@functools.cache
def shared_postgres():
    """One server for the whole test run, started when it is first needed."""
    server = Postgres().__enter__()
    atexit.register(server.__exit__)
    return server


def new_database():
    return shared_postgres().new_database()
