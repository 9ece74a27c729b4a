"""The stated limits, all set above real use."""

RECORD_BYTES = 256 * 1024
NESTING = 100
ID_CHARS = 256
LADDER_RUNGS = 2_000
LADDER_DEPTH = 1_000  # a ladder reaches down to max_price over this, for sellers whose max_price is far too high
PRODUCTS_PER_PARTITION = 100_000
FORGOTTEN_SALES_PER_PARTITION = 100_000
ATTEMPTS_PER_OFFER = 200
IGNORED_FIELDS_LISTED = 20
FIELD_NAME_CHARS = 64
POLICY_OPTIONS = 32
OPEN_OFFERS_PER_SALE = 5_000_000
COUNT = 10**12  # stock and buyers
MINOR_UNITS = 10**15  # a price; whole numbers this size are exact in a float
CLOCK_SLACK_MS = 5_000  # a timestamp further ahead than this orders and times nothing
LATEST_SECONDS = 2e11  # keeps every expiry inside the years that `datetime` can hold
WINDOW_SECONDS = 366 * 86_400
