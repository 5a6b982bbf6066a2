"""`keys.json`: the keys that a node made for the genesis's accounts that had none."""

from pathlib import Path
from typing import Final

import msgspec
import orjson

from fairfill.chain.credentials import new_key
from fairfill.engine.genesis import KEY_LENGTH_MIN
from fairfill.errors import FairfillError
from fairfill.files.atomic import output_file

KEYS_NAME: Final = "keys.json"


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


def keys_for(names: list[str], path: Path, given: dict[str, str]) -> dict[str, str]:
    """Keys already in the file stay, since another chain may depend on them."""
    if not names:
        return {}
    known = read_keys(path)
    keys = {name: known.get(name) or new_key() for name in names}
    everyone = [*keys.values(), *given.values()]
    if len(set(everyone)) < len(everyone) or min(map(len, keys.values())) < KEY_LENGTH_MIN:
        raise FairfillError(f"{path} holds short or repeated keys; mend it or move it away")
    write_keys(path, known | keys)
    return keys


def write_keys(path: Path, keys: dict[str, str]) -> None:
    with output_file(path, 0o600) as file:
        file.write(orjson.dumps(keys, option=orjson.OPT_INDENT_2) + b"\n")
