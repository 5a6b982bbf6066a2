"""The error that ends a command with one line and no traceback."""


class FairfillError(Exception):
    """Its text names the cause and says what to do."""
