"""Which account names a reader could take for each other."""

import re
from typing import Final

_SEPARATORS: Final = re.compile(r"[_.:-]+")
_SAME_SHAPE: Final = str.maketrans("I10", "llo")


def appearances(name: str) -> list[str]:
    """Names that share one are too alike. There are two, so that `i` and `l` stay apart."""
    plain = _SEPARATORS.sub("-", name).strip("-") or name
    return [plain.lower(), plain.translate(_SAME_SHAPE).lower().replace("rn", "m")]
