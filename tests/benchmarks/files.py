"""Time and peak memory of `inspect` and `replay`, for a log and for one with ten times the rows."""

import argparse
import json
import random
import subprocess
import tempfile
import time
from pathlib import Path

import xlsxwriter
from pyarrow import csv, parquet

from tests.support.rig import SELLTHROUGH

HEADER = ("event_time", "event_type", "product_id", "user_id", "price", "quantity")


def rows(count):
    """One row a second, for 1,000 products. One view in 25 leads to an order."""
    draw = random.Random(0)
    for number in range(count):
        is_order = number % 26 == 25
        if not is_order:
            product, user = draw.randrange(1_000), f"u{draw.randrange(count)}"
        at = time.strftime("%Y-%m-%d %H:%M:%S", time.gmtime(1_700_000_000 + number))
        yield at, "purchase" if is_order else "view", f"p{product}", user, 5.99 + product % 50, 2 if is_order else ""


def write(folder, kind, count):
    path = folder / f"log.{kind}"
    if kind == "xlsx":
        with xlsxwriter.Workbook(path, {"constant_memory": True}) as book:
            sheet = book.add_worksheet()
            sheet.write_row(0, 0, HEADER)
            for number, row in enumerate(rows(count), 1):
                sheet.write_row(number, 0, row)
        return path
    with path.open("w") as file:
        if kind == "json":
            file.writelines(
                "[,"[bool(n)] + json.dumps(dict(zip(HEADER, row, strict=True))) for n, row in enumerate(rows(count))
            )
            file.write("]")
        else:
            file.write(",".join(HEADER) + "\n")
            file.writelines(",".join(map(str, row)) + "\n" for row in rows(count))
    if kind == "parquet":
        parquet.write_table(csv.read_csv(path), path)
    return path


def measure(*arguments):
    """CPU seconds, and peak MB of the command or of its converter."""
    peak = "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
    peak += "used = resource.getrusage(resource.RUSAGE_CHILDREN); print(used.ru_utime + used.ru_stime, used.ru_maxrss)"
    seconds, kilobytes = subprocess.check_output([SELLTHROUGH[0], "-c", peak, *SELLTHROUGH, *arguments]).split()
    return float(seconds), int(kilobytes) / 1_024


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000)
    parser.add_argument("--kinds", nargs="+", default=["csv", "json", "parquet", "xlsx"])
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for kind in given.kinds:
            for count in (given.rows, 10 * given.rows):
                path = write(Path(folder), kind, count)
                for command in (["inspect"], ["replay", "--policy=fixed"])[: 1 + (kind == "csv")]:
                    seconds, megabytes = measure(*command, path)
                    print(f"{command[0]}, {kind}, {count:,} rows: {seconds:.1f} s, {megabytes:.0f} MB", flush=True)


if __name__ == "__main__":
    main()
