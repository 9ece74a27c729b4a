"""Small made-up exports, saved in many ways, and what Sellthrough makes of them."""

import csv
import io

import pyarrow
import xlsxwriter
from pyarrow import parquet

from sellthrough.analysis.files.text import Reading
from sellthrough.analysis.replay.inspection import inspect_file
from sellthrough.analysis.replay.offline import replay
from sellthrough.analysis.replay.preparing import with_openings
from sellthrough.analysis.replay.selection import Selection, read_traffic


def as_csv(rows, separator=",", ending="\n"):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=ending).writerows(rows)
    return text.getvalue()


def as_xlsx(**sheets):
    content = io.BytesIO()
    with xlsxwriter.Workbook(content, {"default_date_format": "d/m/yy h:mm", "strings_to_formulas": False}) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return content.getvalue()


def as_parquet(table, **how):
    content = io.BytesIO()
    parquet.write_table(
        pyarrow.Table.from_pylist(table) if isinstance(table, list) else pyarrow.table(table), content, **how
    )
    return content.getvalue()


def inspected(path, **how):
    return inspect_file(path, Selection(), Reading(**how))


def counts(path, **how):
    understood = inspected(path, **how)
    return [understood[name] for name in ("views", "orders", "items", "revenue", "left_out")]


def replayed(path, terms=None, **how):
    """Each product's ledger, under the policy fixed."""
    terms = {"policy": "fixed"} | (terms or {})
    traffic = read_traffic(path, Selection(), Reading(**how), terms)
    return replay(with_openings(traffic.chunks, terms, lambda _: None, traffic.logged_sales), False)[1]
