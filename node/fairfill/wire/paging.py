"""Cursors and pages, for every method that has them."""

from collections.abc import Mapping, Sequence
from typing import Any

from fairfill.engine.numbers import LIMIT
from fairfill.wire import requests
from fairfill.wire.errors import invalid_params

Page = dict[str, Any]


def one_cursor(params: requests.PageParams) -> int | str | None:
    if params.after is not None and params.before is not None:
        raise invalid_params("give `after` or `before`, not both")
    return params.before if params.after is None else params.after


def whole_cursor(params: requests.PageParams, most: int) -> int | None:
    cursor = one_cursor(params)
    if isinstance(cursor, str) and not (cursor.isascii() and cursor.isdigit()):
        raise invalid_params("the cursor must be a whole number, as `next` gives it")
    return None if cursor is None else min(int(cursor), most)


def page_of(
    found: Sequence[Mapping[str, object]], params: requests.PageParams, cursor: str
) -> Page:
    """`found` runs away from the cursor, and has more than `limit` items if there is more."""
    items = found[: params.limit]
    following = items[-1][cursor] if len(found) > params.limit else None
    return {"items": items if params.after is not None else items[::-1], "next": following}


def id_bounds(params: requests.PageParams) -> tuple[int, int]:
    """The ids that lie strictly between these are wanted."""
    cursor = whole_cursor(params, LIMIT - 1)
    if cursor is None:
        return -1, LIMIT - 1
    return (-1, cursor) if params.after is None else (cursor, LIMIT - 1)


def places(params: requests.PageParams, count: int) -> tuple[range, int | None]:
    """The indexes of a page, and its `next`. A cursor is a place in the list, counted from 1."""
    cursor = whole_cursor(params, count + 1) or 0
    if params.before is None:
        end = min(cursor + params.limit, count)
        return range(min(cursor, count), end), end if end < count else None
    start = max(0, cursor - 1 - params.limit)
    return range(start, max(0, cursor - 1)), start + 1 if start else None
