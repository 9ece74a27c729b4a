"""Values that Avro and Protobuf have and JSON lacks, in forms that the checks of plain JSON take."""

from decimal import Decimal
from typing import Any

import numpy as np

from sellthrough.sale.policy import BUILT_IN
from sellthrough.sale.terms.reading import TERMS

DECIMAL_BYTES = 40  # 96 digits; turning many more into decimal digits takes quadratic time
_CHOICES = [name for name, term in TERMS.items() if term.kind.metavar == "NAME"]


class UnusableSchema(Exception):
    """The registry gave a schema with which no record can be read."""


def scaled(unscaled: int, scale: int) -> Decimal:
    """Exactly, whatever the precision of the decimal context."""
    return Decimal(f"{unscaled}E{-scale}")


def decimal_from(unscaled: bytes, scale: int) -> Decimal | str:
    """One that is too long becomes words, which harm no unknown field and are refused in a known one."""
    number = int.from_bytes(unscaled, signed=True)
    return scaled(number, scale) if number.bit_length() <= 8 * DECIMAL_BYTES else f"{len(unscaled):,} bytes of digits"


def as_written(single_precision: float) -> float:
    """A 32-bit 19.99 is 19.99, and not 19.989999771118164."""
    return float(str(np.float32(single_precision)))


def with_hyphens(document: dict[str, Any]) -> dict[str, Any]:
    """An enum's symbol cannot hold a hyphen, so CAPPED_UCB stands for capped-ucb. One's own my_policy stays."""
    for name in _CHOICES:
        if isinstance(value := document.get(name), str):
            is_own_policy = name == "policy" and value.islower() and value.replace("_", "-") not in BUILT_IN
            document[name] = value if is_own_policy else value.replace("_", "-")
    return document
