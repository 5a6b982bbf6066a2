"""Account keys and the join code, held only as SHA-256."""

import hmac
import secrets
from collections.abc import Iterable
from hashlib import sha256
from typing import Final

from fairfill.store.records import FIRST_ID_LENGTH, CredentialRow

# The join code is stored as the key of this name, which no account can have.
JOIN_CODE: Final = "join code"


def new_key() -> str:
    return secrets.token_hex(16)


def hash_key(key: str) -> bytes:
    return sha256(key.encode(errors="surrogatepass")).digest()


def hash_code(chain_id: str, code: str) -> bytes:
    """No key has the same hash, since no UTF-8 starts so. People copy a code from a screen."""
    typed = code.strip().casefold().encode(errors="surrogatepass")
    return sha256(b"\xff" + chain_id[-FIRST_ID_LENGTH:].encode() + typed).digest()


class Credentials:
    def __init__(self, rows: Iterable[CredentialRow]) -> None:
        self.by_account: dict[str, CredentialRow] = {}
        self.by_key_hash: dict[bytes, CredentialRow] = {}
        self.code_hash = b""
        # How many keys have been replaced. Whoever holds a login looks again when it rises.
        self.replaced = 0
        self.newest_height = 0
        self.add(rows)

    def add(self, rows: Iterable[CredentialRow]) -> None:
        for row in rows:
            self.newest_height = max(self.newest_height, row.height)
            if row.account == JOIN_CODE:
                self.code_hash = row.key_hash
                continue
            if (old := self.by_account.get(row.account)) is not None:
                self.replaced += 1
                if self.by_key_hash.get(old.key_hash) is old:
                    del self.by_key_hash[old.key_hash]
            self.by_account[row.account] = self.by_key_hash[row.key_hash] = row

    def check(self, account: str, key_hash: bytes) -> CredentialRow | None:
        row = self.by_account.get(account)
        same = hmac.compare_digest(key_hash, row.key_hash if row else bytes(32))
        return row if same else None
