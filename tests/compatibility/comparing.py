"""Finds what a newer surface breaks in a released one.

A surface is nested dicts. Every key and every member of a list must stay, and every other value
must be equal. The keys below are the exceptions, because there it is growth that breaks a caller.
"""

import math

# What a caller must give, and the JSON types that it must be ready to read.
MAY_ONLY_SHRINK = ("requires", "arrives_as")
UPPER_BOUNDS = ("maximum", "maxLength", "maxItems")
LOWER_BOUNDS = ("minimum", "minLength", "minItems")


def breaks(released, today, place=""):
    """Yields a line for each."""
    if isinstance(released, dict) and isinstance(today, dict):
        yield from _breaks_in_dict(released, today, place)
    elif isinstance(released, list) and isinstance(today, list):
        yield from (f"{place}: {item!r} is gone" for item in released if item not in today)
    elif released != today and not _is_wider_limit(released, today, place):
        yield f"{place}: was {released!r}, is {today!r}"


def _is_wider_limit(released, today, place):
    is_limit = place.startswith("limits > public") and None not in (released, today)
    return is_limit and today > released


def _breaks_in_dict(released, today, place):
    for key in MAY_ONLY_SHRINK:
        added = [item for item in today.get(key, ()) if item not in released.get(key, ())]
        yield from (f"{place}: now {key} {item!r}" for item in added)
    for keys, sign in (UPPER_BOUNDS, 1), (LOWER_BOUNDS, -1):
        for key in keys:
            if sign * today.get(key, sign * math.inf) < sign * released.get(key, sign * math.inf):
                yield f"{place}: {key} narrowed from {released.get(key)} to {today[key]}"
    for key, value in released.items():
        if key in (*MAY_ONLY_SHRINK, *UPPER_BOUNDS, *LOWER_BOUNDS):
            continue
        if key in today:
            yield from breaks(value, today[key], f"{place} > {key}" if place else key)
        else:
            yield f"{place}: {key!r} is gone"
