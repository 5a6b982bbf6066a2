"""The keys with which the demo's traders log in."""

import logging
import secrets
from contextlib import suppress
from pathlib import Path

from fairfill.chain.chain import Chain
from fairfill.chain.credentials import hash_key
from fairfill.chain.keys_file import read_keys
from fairfill.engine.genesis import Genesis
from fairfill.errors import FairfillError
from fairfill.files.atomic import atomic_file
from fairfill.files.genesis_file import is_demo_genesis

log = logging.getLogger("fairfill")


def traders_secret(path: Path) -> str:
    """Every trader's key derives from this."""
    try:
        with suppress(FileNotFoundError):
            if secret := path.read_text("utf-8-sig", errors="replace").strip():
                return secret
        secret = secrets.token_hex(16)
        with atomic_file(path, 0o600) as file:
            file.write(f"{secret}\n".encode())
    except OSError as error:
        raise FairfillError(f"cannot keep the traders' key in {path}: {error.strerror}") from None
    return secret


def working_keys(chain: Chain, path: Path, given: Genesis | None) -> dict[str, str]:
    known = read_keys(path)
    known |= {a.name: a.key for a in (given.accounts if given else ()) if a.key}
    return {
        name: key for name, key in known.items() if chain.credentials.check(name, hash_key(key))
    }


def staff_names(chain: Chain) -> list[str]:
    """The feeders, and then the issuer of the demo's own genesis, who is its treasury."""
    assets = chain.catalogue.asset_specs.values()
    names = [name for asset in assets for name in asset.feeders or ()]
    if is_demo_genesis(chain.state.genesis):
        names += [asset.issuer for asset in chain.state.genesis.assets if asset.issuer]
    return list(dict.fromkeys(names))


def staff_keys(chain: Chain, path: Path, given: Genesis | None, operator: str) -> dict[str, str]:
    """The node lets its own traders in as the operator, whatever that account's key now is."""
    known = working_keys(chain, path, given)
    keys = {operator: known.get(operator, "")}
    for name in staff_names(chain):
        if name in known:
            keys[name] = known[name]
        elif name != operator:
            log.warning("the traders cannot play %s: its key is not in %s or --genesis", name, path)
    return keys
