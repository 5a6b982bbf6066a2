import json
import stat

import pytest

from fairfill.chain.creation import create_or_check_chain
from fairfill.chain.credentials import hash_key
from fairfill.chain.recovery import open_chain
from fairfill.errors import FairfillError
from fairfill.files.genesis_file import genesis_from, parse_genesis, preset_genesis, preset_text
from fairfill.store.sqlite import SqliteStore

KEY = "a key that alice chose"


def genesis(name="bob", key=KEY, funds="5", **changes):
    accounts = [{"name": "alice", "key": key, "balances": {"GOLD": funds}}, {"name": name}]
    given = {"assets": [{"symbol": "GOLD", "precision": 2}], "accounts": accounts}
    return genesis_from(given | changes, "test")


@pytest.fixture
async def store(tmp_path):
    yield (store := SqliteStore(tmp_path))
    await store.close()


async def test_only_generated_keys_are_written_and_none_is_stored(store, tmp_path):
    assert await create_or_check_chain(store, genesis(), tmp_path / "keys.json", 1_000)
    keys = json.loads((tmp_path / "keys.json").read_text())
    assert list(keys) == ["bob"]
    assert stat.S_IMODE((tmp_path / "keys.json").stat().st_mode) == 0o600
    credentials = (await open_chain(store)).credentials
    assert credentials.check("bob", hash_key(keys["bob"]))
    assert credentials.check("alice", hash_key(KEY))
    stored = b"".join(path.read_bytes() for path in tmp_path.glob("chain.*"))
    assert KEY.encode() not in stored
    assert keys["bob"].encode() not in stored


@pytest.mark.parametrize("again", [None, genesis(), genesis(funds="5.00"), genesis(time=1_000)])
async def test_the_same_genesis_or_none_carries_on(store, tmp_path, again):
    await create_or_check_chain(store, genesis(), tmp_path / "keys.json", 1_000)
    assert not await create_or_check_chain(store, again, tmp_path / "keys.json", 2_000)


@pytest.mark.parametrize(
    ("other", "difference"),
    [
        (genesis(funds="6"), r"accounts\[0\].balances.GOLD"),
        (genesis(time=5), "genesis.time"),
        (genesis(name="BOB"), "the name BOB in place of bob"),
        (genesis(key="another key of alice's"), "alice has another key"),
    ],
)
async def test_another_genesis_is_refused(store, tmp_path, other, difference):
    await create_or_check_chain(store, genesis(), tmp_path / "keys.json", 1_000)
    with pytest.raises(FairfillError, match=f"--genesis differs.*{difference}"):
        await create_or_check_chain(store, other, tmp_path / "keys.json", 2_000)


async def test_an_issuer_in_another_letter_case_is_another_account(store, tmp_path):
    def issued_by(issuer):
        return genesis("ALICE", assets=[{"symbol": "GOLD", "precision": 2, "issuer": issuer}])

    await create_or_check_chain(store, issued_by("alice"), tmp_path / "keys.json", 1_000)
    with pytest.raises(FairfillError, match="the name ALICE in place of alice"):
        await create_or_check_chain(store, issued_by("ALICE"), tmp_path / "keys.json", 2_000)


async def test_a_class_founded_before_the_preset_had_bands_carries_on(store, tmp_path):
    earlier = parse_genesis(preset_text("classroom").replace('price_band = "2"', ""), "a.toml")
    await create_or_check_chain(store, earlier, tmp_path / "keys.json", 1_000)
    assert not await create_or_check_chain(
        store, preset_genesis("classroom"), tmp_path / "keys.json", 2_000
    )
