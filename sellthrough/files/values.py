"""A file of what buyers would pay: one number a line, under an optional header."""

from pathlib import Path

import numpy as np

from sellthrough import fields
from sellthrough.demand import Demand
from sellthrough.errors import InvalidInput


def read_values(path: Path) -> Demand:
    lines = [(number, line) for number, line in enumerate(path.read_text("utf-8-sig").splitlines(), 1) if line.strip()]
    if lines and lines[0][1][0].isalpha():
        del lines[0]
    if not lines:
        raise InvalidInput(f"{path} holds no values")
    values = [fields.real(f"{path}, line {number}: the value", line, 0, 1e15) for number, line in lines]
    return Demand(path.name, np.sort(values))
