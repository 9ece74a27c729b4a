"""Compression for stored blobs. The first byte says whether the rest is plain or Zstandard."""

import sys

import cramjam

if sys.version_info >= (3, 14):
    from compression import zstd as zstd
else:
    from backports import zstd as zstd

_PLAIN, _ZSTD = b"p", b"z"
_LEAST_BYTES = 400  # less hardly shrinks
_compressor = zstd.ZstdCompressor(level=1)  # shared, since setting one up costs more than compressing a small blob


def compress(data: bytes) -> bytes:
    if len(data) < _LEAST_BYTES:
        return _PLAIN + data
    return _ZSTD + _compressor.compress(data, _compressor.FLUSH_FRAME)


def decompress(blob: bytes) -> bytes:
    return blob[1:] if blob[:1] == _PLAIN else bytes(cramjam.zstd.decompress(blob[1:]))
