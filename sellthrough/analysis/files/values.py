"""A file of what buyers would pay."""

from pathlib import Path

import numpy as np

from sellthrough.analysis.files.cells import Amounts
from sellthrough.analysis.files.tables import Table, is_blank
from sellthrough.analysis.files.text import Reading, TextFile
from sellthrough.analysis.simulation.demand import Demand
from sellthrough.errors import InvalidInput

ROLES = {"value": ("value", "values", "bid", "bids", "willingness_to_pay", "wtp", "price", "amount")}


def read_values(path: Path, reading: Reading) -> Demand:
    table = Table(TextFile(path, reading), ROLES)
    amounts, values, blanks = Amounts("the value", table.column("value"), table.decimal), [], 0
    for number, row in table.rows(counted=True):
        try:
            if is_blank(row.get("value")):
                blanks += 1
            else:
                values.append(float(amounts.read(str(row["value"]))))
        except InvalidInput as error:
            raise table.file.error(number, error) from None
    if not values:
        raise InvalidInput(f"{path} holds no values")
    if blanks:
        reading.warn(f"{path}: left out {blanks:,} rows that have no value")
    return Demand(path.name, np.sort(values))
