"""Gives an empty store its genesis, or checks a given genesis against the stored one."""

import os
from pathlib import Path

import msgspec
import orjson
from msgspec.structs import replace

from fairfill.chain.credentials import hash_key, new_key
from fairfill.chain.recovery import create_chain, stored_genesis, without_keys
from fairfill.engine.genesis import KEY_LENGTH_MIN, Genesis
from fairfill.errors import FairfillError
from fairfill.files.atomic import publish
from fairfill.files.expectations import first_difference
from fairfill.files.genesis_file import demo_genesis
from fairfill.store.base import Store


async def create_or_check_chain(
    store: Store, genesis: Genesis | None, keys_path: Path, now: int
) -> bool:
    """Returns whether the chain is new. With no `genesis`, a new one is the demo's."""
    identity = await store.identity()
    if identity is not None:
        if genesis is not None:
            await _check_same(store, genesis, stored_genesis(identity))
        return False
    genesis = genesis or demo_genesis()
    keys = {account.name: account.key for account in genesis.accounts if account.key}
    # Written first: a chain whose keys were lost in a crash would be of no use.
    keys |= _keys_for([a.name for a in genesis.accounts if not a.key], keys_path, keys)
    time = now if genesis.time is None else genesis.time
    await create_chain(store, replace(genesis, time=time), keys)
    return True


async def _check_same(store: Store, given: Genesis, stored: Genesis) -> None:
    timed = replace(without_keys(given), time=stored.time if given.time is None else given.time)
    difference = first_difference(
        msgspec.to_builtins(timed), msgspec.to_builtins(stored), "genesis"
    )
    hashes = {row.account: row.key_hash for row in await store.credentials(0, 0)}
    for account in given.accounts:
        # The comparison above forgives letter case, which matters in a name.
        if not difference and account.name not in hashes:
            difference = f"no account is called {account.name}"
        if not difference and account.key and hash_key(account.key) != hashes.get(account.name):
            difference = f"{account.name} has another key"
    if difference:
        raise FairfillError(
            f"--genesis differs from the one stored in {store.name} ({difference}); "
            "leave it out, or start a new chain elsewhere"
        )


def read_keys(path: Path) -> dict[str, str]:
    """The keys in a `keys.json`, or none if there is no such file."""
    try:
        return msgspec.json.decode(
            path.read_bytes().removeprefix(b"\xef\xbb\xbf"), type=dict[str, str]
        )
    except FileNotFoundError:
        return {}
    except (OSError, ValueError) as error:
        raise FairfillError(f"cannot read {path} ({error}); mend it or move it away") from None


def _keys_for(names: list[str], path: Path, given: dict[str, str]) -> dict[str, str]:
    """Keys already in the file stay, since another chain may depend on them."""
    if not names:
        return {}
    known = read_keys(path)
    keys = {name: known.get(name) or new_key() for name in names}
    everyone = [*keys.values(), *given.values()]
    if len(set(everyone)) < len(everyone) or min(map(len, keys.values())) < KEY_LENGTH_MIN:
        raise FairfillError(f"{path} holds short or repeated keys; mend it or move it away")
    draft = path.with_name(f"{path.name}.{os.getpid()}.tmp")
    try:
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as file:
            file.write(orjson.dumps(known | keys, option=orjson.OPT_INDENT_2) + b"\n")
        publish(draft, path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise FairfillError(f"cannot write {path}: {error.strerror}") from None
    return keys
