"""The keys in a demo's data directory."""

import hmac
from pathlib import Path
from typing import Final

from fairfill.chain.chain import Chain
from fairfill.chain.credentials import hash_key
from fairfill.chain.keys_file import read_keys
from fairfill.engine.genesis import Genesis

# Up to storage format 2 the traders logged in, with keys that derived from the secret in this file.
SECRET_FILE: Final = "traders.key"


def working_keys(chain: Chain, path: Path, given: Genesis | None) -> dict[str, str]:
    known = read_keys(path)
    known |= {a.name: a.key for a in (given.accounts if given else ()) if a.key}
    return {
        name: key for name, key in known.items() if chain.credentials.check(name, hash_key(key))
    }


def earlier_traders(chain: Chain, keys_path: Path) -> list[str]:
    """The crowd's accounts in a chain that has no note of them."""
    if not (path := keys_path.with_name(SECRET_FILE)).is_file():
        return []
    secret = path.read_text("utf-8-sig", errors="replace").strip().encode()
    keys = {
        name: hmac.digest(secret, f"key {name}".encode(), "sha256").hex()[:32]
        for name in chain.state.accounts
    }
    return [name for name, key in keys.items() if chain.credentials.check(name, hash_key(key))]
