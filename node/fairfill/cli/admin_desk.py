"""What an action of `fairfill admin` works with, and what it gives back."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fairfill.chain.keys_file import KEYS_NAME, read_keys
from fairfill.errors import FairfillError
from fairfill_client import Client, Info, RequestError
from fairfill_client.connection import Json


class Report(NamedTuple):
    """`result` is for programs, and `text` and the table of `rows` are for people."""

    result: Json
    text: str = ""
    rows: Sequence[Json] = ()


class Desk:
    def __init__(self, client: Client, info: Info, data: Path | None) -> None:
        self.client = client
        self.info = info
        self.keys_path = None if data is None else data / KEYS_NAME

    async def log_in(self) -> str:
        """Returns the operator's name."""
        name = self.info.operator
        if name is None:
            raise FairfillError("this exchange has no operator; start its node with --operator")
        key, source = os.environ.get("FAIRFILL_KEY", "").strip(), "FAIRFILL_KEY"
        if self.keys_path is not None and (stored := read_keys(self.keys_path).get(name)):
            key, source = stored, str(self.keys_path)
        if not key:
            lack = f"{self.keys_path} has no key" if self.keys_path else "this needs the key"
            raise FairfillError(
                f"{lack} of the operator, {name}; give the node's --data DIR, or set FAIRFILL_KEY"
            )
        try:
            await self.client.login(name, key)
        except RequestError as error:
            if error.reason != "unauthorized":
                raise
            raise FairfillError(
                f"the key in {source} is not that of the operator, {name}"
            ) from None
        return name

    async def operate(self, said: str, op: Json) -> Report:
        reply = await self.client.call("submit", ops=[{"account": await self.log_in(), **op}])
        result = {**reply["results"][0], "height": reply["height"]}
        if not result["ok"]:
            raise FairfillError(f"{result['message']} ({result['reason']})")
        return Report(result, said)

    async def every_page(self, method: str, most: int | None, **params: Any) -> Json:
        """The first page, with the items of the later ones too."""
        first: Json = await self.client.call(method, **params, limit=min(most or 1_000, 1_000))
        while first["next"] is not None and (most is None or len(first["items"]) < most):
            limit = 1_000 if most is None else min(1_000, most - len(first["items"]))
            page = await self.client.call(method, **params, after=first["next"], limit=limit)
            first |= {"items": first["items"] + page["items"], "next": page["next"]}
        return first
