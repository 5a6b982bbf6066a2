"""Compiles the hot modules with mypyc where it can. The same source also runs as it is."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path

from setuptools import Distribution, Extension, setup

# msgspec defines the classes in these, and mypyc has nothing to gain there.
INTERPRETED = {"__init__.py", "events.py", "genesis.py", "operations.py", "refusals.py"}
INLINING_FLAGS = ["-fno-semantic-interposition", "-fno-plt"]
NODE = Path("node/fairfill")
HOT_PATH = {
    "wire": ["event_json", "present", "present_accounts", "quick_json", "quick_present"],
    "history": ["candles", "chunks", "client_id_entries", "topics"],
    "chain": ["execution", "json_array", "receipts"],
    "sequencer": ["draft", "queue", "repeats", "requests"],
    "streams": ["book", "market_data"],
    "server": ["call", "method", "metrics", "outbound", "requests", "session"],
    "rpc": ["connection"],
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


def extensions(scratch: Path) -> list[Extension]:
    # Not for an editable install: a .so beside a .py wins the import and hides every later edit.
    building = {"bdist_wheel", "build", "build_ext", "install"}.intersection(sys.argv)
    if not building or os.environ.get("FAIRFILL_PURE") == "1":
        return []
    if sys.implementation.name != "cpython" or not can_compile(scratch):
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
        debug_level="0",
        group_name="fairfill.compiled",
        target_dir=str(scratch / "c"),
    )
    if sys.platform == "linux":
        # Lets the compiler inline across functions, and call into Python without a detour.
        modules[0].extra_compile_args = [*modules[0].extra_compile_args, *INLINING_FLAGS]
    return modules


# A fresh directory for each build, or .so files from the last one could reach a pure wheel.
scratch = Path(tempfile.mkdtemp(prefix="fairfill-build-"))
atexit.register(shutil.rmtree, scratch, ignore_errors=True)
setup(ext_modules=extensions(scratch), options={"build": {"build_base": str(scratch / "build")}})
