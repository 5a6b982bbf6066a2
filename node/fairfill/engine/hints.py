"""Spelling hints for a name that was not found."""

from collections.abc import Collection
from difflib import get_close_matches


def suggestion(word: str, valid: Collection[str]) -> str:
    """Names the nearest valid word, as the end of a sentence."""
    by_case = {choice.lower(): choice for choice in valid}
    near = get_close_matches(word[:70].lower(), by_case, n=1, cutoff=0.5)
    return f"; did you mean {by_case[near[0]]!r}?" if near else ""
