"""Compiles the hot modules with mypyc where it can. The same source also runs as it is."""

import atexit
import gc
import os
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from setuptools import Distribution, Extension, setup
from setuptools.command.build_ext import build_ext

# msgspec defines the classes in these, and mypyc has nothing to gain there.
INTERPRETED = {"__init__.py", "events.py", "genesis.py", "operations.py", "refusals.py"}
INLINING_FLAGS = ["-fno-semantic-interposition", "-fno-plt"]
IS_PURE = os.environ.get("FAIRFILL_PURE") == "1" or sys.implementation.name != "cpython"
# mypyc, and the packages whose types the compiled modules use.
TOOLS = ["mypy>=2.5,<2.6", "msgspec>=0.23", "orjson>=3.10", "sortedcontainers-stubs>=2.4"]
NODE = Path("node/fairfill")
HOT_PATH = {
    "wire": ["event_json", "present", "present_accounts", "quick_json", "quick_present"],
    "history": ["candles", "chunks", "client_id_entries", "topics"],
    "chain": ["execution", "json_array", "receipts"],
    "sequencer": ["binance_orders", "draft", "queue", "repeats", "requests"],
    "streams": ["book", "digest", "market_data"],
    "server": ["call", "method", "metrics", "outbound", "requests", "session"],
    "rpc": ["connection"],
    "binance": ["call", "filters", "new_orders", "params", "present", "signing", "trading"],
}
# Every order runs through these. They share a file with mypyc's runtime, so that it is inlined,
# and only that file gets -O3. The rest mostly call into Python, and -O1 takes a third less time.
HOTTEST = {
    *("amending", "book", "bsip35", "cap4", "exchange", "ledger", "matching", "native_events"),
    *("numbers", "orders", "placing", "sorted_keys", "trades"),
    *("event_json", "execution", "quick_json", "quick_present"),
}
COMPILED = [
    *(path for path in sorted(NODE.glob("engine/**/*.py")) if path.name not in INTERPRETED),
    *(NODE / package / f"{name}.py" for package, names in HOT_PATH.items() for name in names),
]


def can_compile(scratch: Path) -> bool:
    source = scratch / "trial.c"
    source.write_text("#include <Python.h>\nPyMODINIT_FUNC PyInit_trial(void) { return NULL; }\n")
    trial = Distribution({"ext_modules": [Extension("trial", [str(source)])]})
    command = trial.get_command_obj("build_ext")
    command.build_lib = command.build_temp = str(scratch / "trial")
    try:
        trial.run_command("build_ext")
    except Exception as error:
        print(f"fairfill: no working C compiler, so it will run as pure Python ({error})")
        return False
    return True


def join_by_package(sources: list[str], scratch: Path) -> list[str]:
    """A C file for each module reads the headers eighty times, and one for all needs one core."""
    for source in map(Path, sources):
        module = source.stem.split("___")[1:]
        name = "hottest" if not module or module[-1] in HOTTEST else "_".join(module[:-1])
        with (scratch / f"joined_{name}.c").open("ab") as joined:
            joined.write(source.read_bytes() + b"\n")
    return list(map(str, scratch.glob("joined_*.c")))


def extensions(scratch: Path) -> list[Extension]:
    # Not for an editable install: a .so beside a .py wins the import and hides every later edit.
    building = {"bdist_wheel", "build", "build_ext", "install"}.intersection(sys.argv)
    if IS_PURE or not building or not can_compile(scratch):
        return []
    from mypyc.build import mypycify

    options = [
        "--config-file=",
        "--follow-imports=silent",
        "--ignore-missing-imports",
        f"--cache-dir={scratch / 'cache'}",
    ]
    modules = mypycify(
        [*options, *map(str, COMPILED)],
        opt_level="1",
        debug_level="0",
        multi_file=True,
        group_name="fairfill.compiled",
        target_dir=str(scratch / "c"),
    )
    # Or Python would spend seconds on freeing mypy's trees when it exits.
    gc.freeze()
    modules[0].sources = join_by_package(modules[0].sources, scratch)
    modules[0].include_dirs.append(str(scratch / "c" / "fairfill"))
    if sys.platform == "linux":
        # Lets the compiler inline across functions, and call into Python without a detour.
        modules[0].extra_compile_args = [*modules[0].extra_compile_args, *INLINING_FLAGS]
    return modules


class BuildOnEveryCore(build_ext):
    """setuptools can build extensions side by side, but not the files of one, as this needs."""

    def build_extensions(self) -> None:
        compile_files = self.compiler.compile

        def compile_in_parallel(
            sources: list[str], extra_postargs: list[str], **options: object
        ) -> list[str]:
            def compile_file(path: str) -> list[str]:
                level = ["-O3"] if path.endswith("joined_hottest.c") else []
                return compile_files([path], extra_postargs=extra_postargs + level, **options)

            largest_first = sorted(sources, key=os.path.getsize, reverse=True)
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                return [path for paths in pool.map(compile_file, largest_first) for path in paths]

        self.compiler.compile = compile_in_parallel
        self.parallel = True
        super().build_extensions()


# A fresh directory for each build, or .so files from the last one could reach a pure wheel.
scratch = Path(tempfile.mkdtemp(prefix="fairfill-build-"))
atexit.register(shutil.rmtree, scratch, ignore_errors=True)
setup(
    setup_requires=[] if IS_PURE else TOOLS,
    ext_modules=extensions(scratch),
    cmdclass={"build_ext": BuildOnEveryCore},
    options={"build": {"build_base": str(scratch / "build")}},
)
