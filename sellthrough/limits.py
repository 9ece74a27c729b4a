"""The stated limits, all set above real use."""

RECORD_BYTES = 256 * 1024
NESTING = 100
ID_CHARS = 256
LADDER_RUNGS = 2_000
PRODUCTS_PER_PARTITION = 100_000
OPEN_OFFERS_PER_SALE = 5_000_000
COUNT = 10**12  # stock and buyers
MINOR_UNITS = 10**15  # a price; whole numbers this size are exact in a float
WINDOW_SECONDS = 366 * 86_400
