"""Account keys, held only as SHA-256."""

import hmac
import secrets
from collections.abc import Iterable
from hashlib import sha256

from fairfill.store.records import CredentialRow


def new_key() -> str:
    return secrets.token_hex(16)


def hash_key(key: str) -> bytes:
    return sha256(key.encode(errors="surrogatepass")).digest()


class Credentials:
    def __init__(self, rows: Iterable[CredentialRow]) -> None:
        self.by_account: dict[str, CredentialRow] = {}
        self.by_key_hash: dict[bytes, CredentialRow] = {}
        self.add(rows)

    def add(self, rows: Iterable[CredentialRow]) -> None:
        for row in rows:
            self.by_account[row.account] = self.by_key_hash[row.key_hash] = row

    def check(self, account: str, key_hash: bytes) -> CredentialRow | None:
        row = self.by_account.get(account)
        same = hmac.compare_digest(key_hash, row.key_hash if row else bytes(32))
        return row if same else None
