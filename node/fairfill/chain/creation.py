"""Gives an empty store its genesis, or checks a given genesis against the stored one."""

import secrets
from collections.abc import Iterator
from hashlib import sha256
from pathlib import Path

import msgspec
from msgspec.structs import replace

from fairfill.chain.blocks import Block, Header
from fairfill.chain.credentials import hash_key
from fairfill.chain.keys_file import keys_for
from fairfill.engine.genesis import Genesis
from fairfill.engine.rules import BlockParams
from fairfill.errors import FairfillError
from fairfill.files.expectations import first_difference
from fairfill.files.genesis_file import demo_genesis, preset_genesis
from fairfill.store.base import Store
from fairfill.store.packing import damaged, encode, pack
from fairfill.store.records import BlockRow, Commit, CredentialRow, Identity


def without_keys(genesis: Genesis) -> Genesis:
    return replace(genesis, accounts=[replace(account, key=None) for account in genesis.accounts])


async def create_chain(store: Store, genesis: Genesis, keys: dict[str, str]) -> None:
    """`genesis` has its time, and `keys` holds every account's. Block 0's parent is its hash."""
    assert genesis.time is not None
    text = encode(without_keys(genesis))
    parent = sha256(text).digest()
    header = Header(parent.hex(), 0, *BlockParams(genesis.time))
    body = Block(header, [], [], []).body()
    row = BlockRow(0, genesis.time, 0, sha256(body).digest(), parent, 1, pack(body))
    credentials = [CredentialRow(account, hash_key(key), 0) for account, key in keys.items()]
    # The id ends in a digest of the genesis, which stays checkable after block 0 is pruned.
    chain_id = secrets.token_hex(12) + parent[:4].hex()
    await store.create(Identity(chain_id, text.decode()), Commit(row, credentials))


def stored_genesis(identity: Identity) -> Genesis:
    if not identity.chain.endswith(sha256(identity.genesis.encode()).digest()[:4].hex()):
        raise damaged("the genesis at height 0")
    return msgspec.json.decode(identity.genesis, type=Genesis)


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
    keys |= keys_for([a.name for a in genesis.accounts if not a.key], keys_path, keys)
    time = now if genesis.time is None else genesis.time
    await create_chain(store, replace(genesis, time=time), keys)
    return True


def _names(genesis: Genesis) -> Iterator[str | None]:
    yield from (account.name for account in genesis.accounts)
    yield genesis.operator or None
    for asset in genesis.assets:
        yield from (asset.symbol, asset.issuer, asset.backing, *(asset.feeders or ()))
    for market in genesis.markets:
        yield from (market.base, market.quote)


async def _check_same(store: Store, given: Genesis, stored: Genesis) -> None:
    if stored.markets and given == preset_genesis("classroom") and not stored.markets[0].price_band:
        # Chains of formats 1 and 2 were founded from this preset with no bands.
        markets = [replace(market, price_band=msgspec.UNSET) for market in given.markets]
        given = replace(given, markets=markets)
    timed = replace(without_keys(given), time=stored.time if given.time is None else given.time)
    difference = first_difference(
        msgspec.to_builtins(timed), msgspec.to_builtins(stored), "genesis"
    )
    # The comparison above forgives letter case and a number's spelling, which matter in a name.
    for name, stored_name in zip(_names(given), _names(stored), strict=False):
        if not difference and name != stored_name:
            difference = f"it has the name {name} in place of {stored_name}"
    # A key that has been replaced since is no longer among these.
    hashes = {row.account: row.key_hash for row in await store.credentials(0, 0)}
    for account in given.accounts:
        held = hashes.get(account.name)
        if not difference and account.key and held and hash_key(account.key) != held:
            difference = f"{account.name} has another key"
    if difference:
        raise FairfillError(
            f"--genesis differs from the one stored in {store.name} ({difference}); "
            "leave out --genesis and --preset, or start a new chain with another --data"
        )
