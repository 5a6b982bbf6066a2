"""Stored bytes carry a checksum, so that damage is noticed when they are read."""

import zlib
from typing import Final

import msgspec
import zstandard

from fairfill.errors import is_out_of_memory
from fairfill.store.records import Damaged

# Below this, compressing costs more time than the space is worth.
COMPRESS_BYTES_MIN: Final = 400
PLAIN: Final = b"p"
ZSTANDARD: Final = b"z"

# The canonical JSON of all that is stored or hashed.
encode: Final = msgspec.json.Encoder().encode

# Records repeat their near neighbours, so tables that fit the fastest cache compress them as well.
_SMALL_TABLES = zstandard.ZstdCompressionParameters.from_level(
    1, hash_log=11, window_log=17, min_match=7, write_content_size=1
)
# Not safe to share between threads; only the event loop's thread uses them.
_compressor = zstandard.ZstdCompressor(compression_params=_SMALL_TABLES)
_decompress = zstandard.ZstdDecompressor().decompress


def pack(data: bytes, compressing: bool = True) -> bytes:
    """A CRC-32 (4 bytes, big-endian) of what follows it: a letter for the encoding, then data."""
    compressing = compressing and len(data) >= COMPRESS_BYTES_MIN
    return _checked(ZSTANDARD + _compressor.compress(data) if compressing else PLAIN + data)


def pack_pieces(pieces: list[bytes]) -> bytes:
    """Packs them as one. Joining megabytes first would cost a page fault each 4 KB."""
    if (size := sum(map(len, pieces))) < COMPRESS_BYTES_MIN:
        return pack(b"".join(pieces))
    stream = _compressor.compressobj(size)
    return _checked(b"".join([ZSTANDARD, *map(stream.compress, pieces), stream.flush()]))


def _checked(payload: bytes) -> bytes:
    return zlib.crc32(payload).to_bytes(4, "big") + payload


def unpack(packed: bytes, what: str) -> bytes:
    if not isinstance(packed, bytes) or packed[:4] != zlib.crc32(packed[4:]).to_bytes(4, "big"):
        raise damaged(what)
    if packed[4:5] == PLAIN:
        return packed[5:]
    try:
        return _decompress(packed[5:])
    except zstandard.ZstdError as error:
        if is_out_of_memory(error):
            raise MemoryError from None
        raise damaged(what) from None


def damaged(what: str) -> Damaged:
    return Damaged(f"{what} is damaged; restore the chain from a backup")
