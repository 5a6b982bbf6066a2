"""Gives a process the world's clock, and seeded randomness.

They must come before other imports, which may copy a name, as `from time import time` does.
"""

import ctypes
import datetime
import gc
import os
import random
import threading
import time
from collections.abc import Callable
from typing import Any

from fairfill.backtest.script_loop import job
from fairfill.backtest.world import World


def follow_clock(world: World) -> None:
    def wall() -> float:
        return world.wall_ns() / 10**9

    def sleep(seconds: float) -> None:
        if seconds < 0:
            raise ValueError("sleep length must be non-negative")
        if threading.current_thread() is not threading.main_thread():
            getattr(job, "sleep", real_sleep)(seconds)
        elif world.on_moved is not None and not world.is_nodes_turn and os.getpid() == process:
            world.sleep(seconds)
        else:
            real_sleep(seconds)

    def of_now(convert: Callable[[float], Any]) -> Callable[..., Any]:
        return lambda seconds=None: convert(wall() if seconds is None else seconds)

    # Like the built-in ones, they must not become methods where a class holds them.
    real_sleep, strftime, process = time.sleep, time.strftime, os.getpid()
    vars(time).update(
        dict.fromkeys(("monotonic", "perf_counter"), staticmethod(lambda: world.seconds)),
        **dict.fromkeys(("monotonic_ns", "perf_counter_ns"), staticmethod(world.steady_ns)),
        **{
            name: staticmethod(of_now(getattr(time, name)))
            for name in ("gmtime", "localtime", "ctime")
        },
        time=staticmethod(wall),
        time_ns=staticmethod(world.wall_ns),
        sleep=staticmethod(sleep),
        strftime=staticmethod(lambda text, when=None: strftime(text, when or time.localtime())),
    )
    _set_methods(datetime.date, today=lambda cls: cls.fromtimestamp(wall()))
    _set_methods(
        datetime.datetime,
        now=lambda cls, tz=None: cls.fromtimestamp(wall(), tz),
        utcnow=lambda cls: cls.fromtimestamp(wall(), datetime.UTC).replace(tzinfo=None),
    )


def _set_methods(kind: type, **methods: Callable[..., Any]) -> None:
    """In the built-in type itself. A subclass in its place would break pickle and orjson."""
    (members,) = gc.get_referents(vars(kind))
    members.update({name: classmethod(method) for name, method in methods.items()})
    ctypes.pythonapi.PyType_Modified(ctypes.py_object(kind))


def seed_randomness(world: World, seed: int) -> None:
    """`secrets` and `uuid` too, which name orders. The keys that the node makes stay random."""
    entropy, real_urandom, real_seed = (
        random.Random(f"script {seed}"),
        os.urandom,
        random.Random.seed,
    )

    def urandom(size: int) -> bytes:
        return real_urandom(size) if world.is_nodes_turn else entropy.randbytes(size)

    def reseed(self: random.Random, a: Any = None, version: int = 2) -> None:
        real_seed(self, entropy.getrandbits(128) if a is None else a, version)

    random.seed(seed)
    vars(os)["urandom"] = vars(random)["_urandom"] = staticmethod(urandom)
    random.Random.seed = reseed  # type: ignore[method-assign]
    vars(random)["seed"] = vars(random)["_inst"].seed
