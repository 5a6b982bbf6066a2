"""The error that ends a command with one line and no traceback."""

import errno

OUT_OF_MEMORY = "out of memory; free some, or raise the process's limit"


class FairfillError(Exception):
    """Its text names the cause and says what to do."""


def is_out_of_memory(error: BaseException | None) -> bool:
    """Also where a thread or zstd ran out, which say so only in words."""
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    is_worded = type(error).__name__ in ("RuntimeError", "ZstdError")
    return is_worded and str(error).endswith(("can't start new thread", "not enough memory"))
