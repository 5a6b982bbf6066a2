"""Cursors and pages, for every method that has them."""

from collections.abc import Callable
from typing import Any, TypeVar

from fairfill.store.records import HIGHEST
from fairfill.wire import requests
from fairfill.wire.errors import invalid_params

T = TypeVar("T")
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


def page_of(found: list[T], params: requests.PageParams, cursor_of: Callable[[T], object]) -> Page:
    """`found` runs away from the cursor, and has more than `limit` items if there is more."""
    items = found[: params.limit]
    following = cursor_of(items[-1]) if len(found) > params.limit else None
    return {"items": items if params.after is not None else items[::-1], "next": following}


def id_bounds(params: requests.PageParams) -> tuple[int, int]:
    """The ids that lie strictly between these are wanted."""
    cursor = whole_cursor(params, HIGHEST)
    if cursor is None:
        return -1, HIGHEST
    return (-1, cursor) if params.after is None else (cursor, HIGHEST)
