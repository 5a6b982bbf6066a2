"""A JSON array that is built from items which are encoded already."""

from typing import Final

PIECE_BYTES: Final = 2**15


class JsonArray:
    """It is kept in pieces, since one growing buffer is copied often."""

    def __init__(self) -> None:
        self._pieces: Final = [b"["]
        self._texts: list[bytes] = []
        self._size = 0

    def append(self, text: bytes) -> None:
        """One item, or several with commas between."""
        self._texts.append(text)
        self._size += len(text)
        if self._size >= PIECE_BYTES:
            self._end_piece()

    def extend(self, texts: list[bytes]) -> None:
        if texts:
            self.append(b",".join(texts))

    def _end_piece(self) -> None:
        self._pieces.append(b",".join(self._texts))
        # The empty text puts a comma before the next item, if one comes.
        self._texts, self._size = [b""], 0

    def pieces(self) -> list[bytes]:
        return [*self._pieces, b",".join(self._texts), b"]"]
