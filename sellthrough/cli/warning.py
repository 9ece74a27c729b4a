"""A warning on standard error. It stands apart from `terminal`, whose tables are slow to load."""

import sys

from sellthrough.errors import printable


def warn(text: str) -> None:
    print(f"warning: {printable(text)}", file=sys.stderr)
