"""A chain that a released fairfill stored opens whole on PostgreSQL, and carries on."""

import gzip
import json

import pytest

from tests.data.formats.make_postgres import FORMATS, migrate_sample
from tests.support.node import NodeProcess, Wire, fairfill
from tests.support.postgres import new_database, shared_postgres


def versions(suffix):
    return [path.name.removesuffix(suffix) for path in sorted(FORMATS.glob(f"*{suffix}"))]


def unzipped(name):
    return gzip.decompress((FORMATS / name).read_bytes()).decode()


def cut_to(released, today):
    """`today` without the fields that were added since."""
    if isinstance(released, dict) and isinstance(today, dict):
        return {key: cut_to(released[key], today[key]) for key in today if key in released}
    if isinstance(released, list) and isinstance(today, list) and len(released) == len(today):
        return list(map(cut_to, released, today))
    return today


async def carry_on(directory, database, height):
    """Seals a block after `height`, then verifies the whole chain."""
    with NodeProcess(directory, "--manual-blocks", "--database", database) as node:
        async with Wire(node.url, "eve") as wire:
            free = (await wire.call("get_account", account="eve"))["balances"]["CORE"]["free"]
            pay = {"op": "transfer", "account": "eve", "to": "bob", "asset": "CORE", "amount": free}
            assert await wire.block(pay) == [{"ok": True}]
        assert node.stop() == 0
    done = fairfill("verify", "--database", database)
    assert done.stdout.startswith(f"ok: heights 0 to {height + 1},"), done.stderr


@pytest.mark.parametrize("version", versions(".postgres.sql.gz"))
async def test_a_database_that_a_release_wrote_gives_the_same_answers(tmp_path, version):
    database, answers = new_database(), json.loads(unzipped(f"{version}.postgres.json.gz"))
    shared_postgres().restore(database, unzipped(f"{version}.postgres.sql.gz"))
    with NodeProcess(tmp_path, "--manual-blocks", "--database", database) as node:
        async with Wire(node.url, "ann", "zoe") as wire:
            # The first is a repeated submit, which gets its stored reply and does not run again.
            for method, params, result in answers:
                assert cut_to(result, await wire.call(method, **params)) == result, (method, params)
            height = (await wire.call("info"))["height"]
    assert height == answers[0][2]["height"]
    await carry_on(tmp_path, database, height)


@pytest.mark.parametrize("version", versions(".sqlite.gz"))
@pytest.mark.slow
async def test_a_file_that_a_release_wrote_migrates(tmp_path, version):
    database, facts = new_database(), json.loads((FORMATS / f"{version}.json").read_text())
    migrate_sample(version, tmp_path, database)
    assert facts["hash"] in fairfill("verify", "--database", database).stdout
    await carry_on(tmp_path, database, facts["height"])
