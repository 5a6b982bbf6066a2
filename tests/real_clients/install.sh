#!/bin/sh
# Makes a virtual environment with the clients, in the directory given. They need Python 3.12.
set -eu
target=$1
here=$(dirname "$0")

python=$(command -v python3.12 || true)
if ! "${python:-false}" -c 'import ensurepip' 2>/dev/null; then
    python=$target-python/bin/python3.12
    if [ ! -x "$python" ]; then
        if ! command -v micromamba >/dev/null; then
            echo "The real clients need python3.12 on PATH, or micromamba to install it." >&2
            exit 1
        fi
        micromamba create --yes --quiet --prefix "$target-python" --channel conda-forge python=3.12
    fi
fi

"$python" -m venv "$target"
# uv installs these several times faster than pip.
"$target/bin/python" -m pip install --quiet --disable-pip-version-check uv
"$target/bin/uv" pip install --quiet --python "$target" --requirement "$here/requirements.txt"

# The tests start their nodes with the test kit, which they import from the sources.
root=$(cd "$here/../.." && pwd)
printf '%s\n' "$root/node" "$root/clients" >"$target/lib/python3.12/site-packages/fairfill.pth"
