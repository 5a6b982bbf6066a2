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


def staff_keys(chain: Chain, path: Path, given: Genesis | None) -> dict[str, str]:
    """The working keys of the genesis's feeders and issuers, feeders first."""
    known = read_keys(path)
    known |= {a.name: a.key for a in (given.accounts if given else ()) if a.key}
    assets = chain.catalogue.asset_specs.values()
    feeders = [name for asset in assets for name in asset.feeders or ()]
    issuers = [asset.issuer for asset in assets if asset.issuer]
    keys = {}
    for name in dict.fromkeys(feeders + issuers):
        if name in known and chain.credentials.check(name, hash_key(known[name])):
            keys[name] = known[name]
        else:
            log.warning("the traders cannot play %s: its key is not in %s or --genesis", name, path)
    return keys
