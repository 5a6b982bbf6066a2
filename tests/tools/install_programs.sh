#!/bin/sh
# Installs what the tests need besides Python: PostgreSQL, Chromium, Debian's Firefox, OpenSSL,
# nginx, Node.js, and the npm packages in the directories given. Outside CI, a test whose program is
# missing skips.
set -eu

has() { command -v "$1" >/dev/null 2>&1; }

missing=""
has initdb || ls /usr/lib/postgresql/*/bin/initdb >/dev/null 2>&1 || missing="$missing postgresql"
has chromium || has chromium-browser || has google-chrome || missing="$missing chromium"
has firefox-esr || ! apt-cache show firefox-esr >/dev/null 2>&1 || missing="$missing firefox-esr"
has openssl || missing="$missing openssl"
has nginx || [ -x /usr/sbin/nginx ] || missing="$missing nginx"
has npm || missing="$missing nodejs npm"

if [ -n "$missing" ]; then
    as_root=""
    [ "$(id -u)" = 0 ] || as_root="sudo"
    if has apt-get && { [ -z "$as_root" ] || [ -n "${CI:-}" ]; }; then
        $as_root apt-get update -qq
        # shellcheck disable=SC2086
        $as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq $missing
    else
        echo "Not installed:$missing. The tests that need them will be skipped." >&2
    fi
fi

if has npm; then
    for directory in "$@"; do
        (cd "$directory" && npm install --silent --no-audit --no-fund --no-package-lock)
    done
fi
