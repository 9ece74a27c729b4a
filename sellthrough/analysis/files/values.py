"""A file of what buyers would pay."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sellthrough.analysis.files.amounts import Amounts
from sellthrough.analysis.files.roles import LeftOut
from sellthrough.analysis.files.tables import is_blank, open_tables
from sellthrough.analysis.files.text import Reading
from sellthrough.analysis.simulation.demand import Demand
from sellthrough.errors import InvalidInput

ROLES = {"value": ("value", "values", "bid", "bids", "willingness_to_pay", "wtp", "price", "amount")}


def read_values(path: Path, reading: Reading) -> Demand:
    left_out, values = LeftOut(), []
    tables = open_tables(path, reading, ROLES, left_out)

    def column() -> Iterator[object]:
        return (row["value"] for table in tables for _, row in table.rows() if "value" in row)

    amounts = Amounts("the value", column, reading.decimal, tables[0].usual_decimal)
    for table in tables:
        for number, row in table.rows(counted=True):
            try:
                if is_blank(row.get("value")):
                    left_out.add("no value", table.file.place(number))
                else:
                    values.append(float(amounts.read(str(row["value"]))))
            except InvalidInput as error:
                raise table.file.error(number, error) from None
    if not values:
        raise InvalidInput(f"{path} holds no values")
    for sentence in left_out.sentences():
        reading.warn(f"{path}: {sentence}")
    return Demand(path.name, np.sort(values))
