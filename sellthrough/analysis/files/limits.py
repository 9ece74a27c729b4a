"""What a file may ask of its reader. All are far above what shops bring; docs/files.md lists them."""

RECORD_CHARS = 8 * 2**20  # of one line, or one JSON value
RECORDING_LINE_CHARS = 64 * 2**20  # a recording's starting state has longer ones
COLUMNS = 16_384  # as in Excel
EXPANSION = 200  # of compressed data; real logs expand 5 to 30 times
SMALL_BYTES = 16 * 2**20  # up to here, any expansion is harmless
WORKBOOK_BYTES = 800 * 2**20  # unpacked
CONVERSION_MEMORY_BYTES = 2**30  # for reading a workbook or Parquet


def most_unpacked_bytes(packed_bytes: int) -> int:
    return max(SMALL_BYTES, EXPANSION * packed_bytes)
