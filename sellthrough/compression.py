"""Compression for stored blobs. The first byte says whether the rest is plain or Zstandard."""

import cramjam

_PLAIN, _ZSTD = b"p", b"z"


def pack(data: bytes) -> bytes:
    if len(data) < 4_096:  # setting up the compressor would cost more than it saves
        return _PLAIN + data
    return _ZSTD + bytes(cramjam.zstd.compress(data, level=1))


def unpack(blob: bytes) -> bytes:
    return blob[1:] if blob[:1] == _PLAIN else bytes(cramjam.zstd.decompress(blob[1:]))
