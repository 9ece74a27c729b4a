"""One log and one catalogue, saved again in every way: each gives the same."""

import bz2
import gzip
import io
import lzma
import zipfile
from datetime import UTC, datetime, timedelta
from itertools import product
from zoneinfo import ZoneInfo

import pytest

from sellthrough.analysis.files.dates import Times
from sellthrough.errors import InvalidInput
from tests.files.saving import as_csv, as_parquet, as_xlsx, inspected
from tests.support.catalogues import Shop

START = datetime(2031, 7, 23, 17, 5, tzinfo=UTC)
ENCODINGS = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "latin-1")
CASES = (str.lower, str.upper, str.title)
# Each with the hours by which its clock is ahead of UTC.
DATES = {
    "%Y-%m-%dT%H:%M:%SZ": 0,
    "%Y-%m-%dt%H:%M:%S.000z": 0,
    "%Y-%m-%d %H:%M": 0,
    "%Y-%m-%d %H:%M:%S UTC": 0,
    "%Y-%m-%d %H:%M:%S +0530": 5.5,
    "%Y-%m-%d %H:%M:%S-04": -4,
    "%Y-%m-%d %H:%M:%S UTC+02:00": 2,
    "%Y-%m-%d %H:%M:%S UTC-3": -3,
    "%Y-%m-%dT%H:%M:%SGMT+01:00": 1,
    "%Y-%m-%d %H:%M:%S +0200 CEST": 2,
    "%Y-%m-%d %H:%M:%S Europe/Berlin": 2,
    "%Y-%m-%dT%H:%M:%S+02:00[Europe/Berlin]": 2,
    "%Y/%m/%d %H:%M:%S PDT": -7,
    "%a %b %d %Y %H:%M:%S GMT+0200 (Central European Summer Time)": 2,
    "%a %b %d %Y %H:%M:%S gmt-0500": -5,
    "%a, %d %b %Y %H:%M:%S GMT": 0,
    "%a %b %d %H:%M:%S CEST %Y": 2,
    "%a %b %d %H:%M:%S GMT+02:00 %Y": 2,
    "%d/%b/%Y:%H:%M:%S +0100": 1,
    "%B %d, %Y at %I:%M:%S %p UTC+2": 2,
    "%d.%m.%Y %H:%M": 0,
    "%d.%m.%y, %H:%M:%S": 0,
    "%d/%m/%Y %H:%M": 0,
    "%d-%b-%y %H:%M": 0,
    "%m/%d/%Y %I:%M %p": 0,
    "%m-%d-%y %H:%M": 0,
    "%Y%m%d%H%M": 0,
    "%d%m%Y%H%M": 0,
    "%m%d%Y%H%M%S": 0,
    "%Y%m%d%H%M.0": 0,
    "%Y%m%d%H%M%S": 0,
    "%Y%m%d%H%M%S000": 0,
    "%Y%m%d_%H%M%S": 0,
    "%Y%m%dT%H%M%SZ": 0,
    "%Y%m%d%H%M%S+0100": 1,
}


def log_rows(time=lambda moment: [moment.isoformat()], times=("Event Time (UTC)",), number=str, case=str):
    events = [("view", "", "1250.5"), ("purchase", 1200, "1250.5"), ("refund", -2, "1250.5")]
    rows = [
        [
            *time(START + timedelta(minutes=minutes)),
            case(event),
            "Tasse grün",
            "u1",
            quantity,
            number(price),
            case("eur"),
        ]
        for minutes, (event, quantity, price) in enumerate(events)
    ]
    return [list(map(case, [*times, "event_type", "Product ID", "user id", "Qty", "unit-price", "currency"])), *rows]


def catalogue_rows(time=lambda moment: moment.isoformat(), number=str, case=str):
    header = ["sku", "stock", "Usual Price", "currency", "offer_ttl", "hold", "Ends at (UTC)"]
    return [
        list(map(case, header)),
        ["Tasse grün", 1200, number("1250.5"), case("eur"), "5m", case("yes"), time(START)],
    ]


def assert_log(path, **how):
    understood = inspected(path, **how)
    assert [understood[name] for name in ("views", "orders", "items", "revenue", "from", "to", "left_out")] == [
        *(1, 1, 1_198, {"EUR": "1498099.00"}, "2031-07-23T17:05:00Z", "2031-07-23T17:07:00Z", 0)
    ]


def assert_catalogue(folder, content):
    (change,) = Shop(folder).plan("open", content)
    terms = change.commands[0].terms if change.commands else change.reasons
    assert (
        change.product_id,
        terms | {"currency": terms["currency"].upper(), "usual_price": float(terms["usual_price"])},
    ) == (
        "Tasse grün",
        {"stock": "1200", "usual_price": 1250.5, "currency": "EUR", "offer_ttl": "300", "hold": True}
        | {"ends_at": "2031-07-23T17:05:00.000Z"},
    )


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_every_encoding_separator_and_letter_case(saved, tmp_path, encoding):
    numbers = (str, lambda _: "1.250,50", lambda _: "1,250.50")
    for separator, (case, number), ending in product(",;\t|", zip(CASES, numbers, strict=True), ("\r\n", "\r")):
        assert_log(saved(as_csv(log_rows(number=number, case=case), separator, ending).encode(encoding)))
        assert_catalogue(tmp_path, as_csv(catalogue_rows(number=number, case=case), separator, ending).encode(encoding))


@pytest.mark.parametrize("spelling", DATES)
def test_every_spelling_of_a_time(saved, tmp_path, spelling):
    def written(moment):
        return (moment + timedelta(hours=DATES[spelling])).strftime(spelling)

    assert_log(saved(as_csv(log_rows(lambda moment: [written(moment)]))))
    assert_catalogue(tmp_path, as_csv(catalogue_rows(written)))


@pytest.mark.parametrize("unit", [1, 10**3, 10**6, 10**9])
def test_counted_times(saved, unit):
    assert_log(saved(as_csv(log_rows(lambda moment: [unit * int(moment.timestamp())]))))


@pytest.mark.parametrize(
    "day", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%y", "%Y%m%d", "%b %d, %Y", "%Y-%m-%d 00:00:00", "48052"]
)
@pytest.mark.parametrize("clock", ["%H:%M", "%H:%M:%S", "%I:%M %p", "%H%M%S", "%H%M", "%H.%M", "%H:%M:%S +00:00"])
def test_a_date_and_a_time_in_two_columns(saved, day, clock):
    assert_log(saved(as_csv(log_rows(lambda at: [at.strftime(clock), at.strftime(day)], ("Time", "Order Date")))))


def test_a_date_with_its_hour_and_no_marks():
    assert Times(lambda: ["2031072317"], None, UTC).read("2031072317") == 1_000 * (START.timestamp() - 300)


def test_a_zone_from_the_heading_or_the_flag(saved):
    def in_tokyo(moment):
        return [f"{moment + timedelta(hours=9):%Y-%m-%d %H:%M}"]

    assert_log(saved(as_csv(log_rows(in_tokyo, ["Time (JST)"]))))
    assert_log(saved(as_csv(log_rows(lambda moment: [*in_tokyo(moment), "Asia/Tokyo"], ["Time", "Time Zone"]))))
    assert_log(saved(as_csv(log_rows(in_tokyo, ["Time"]))), time_zone=ZoneInfo("Asia/Tokyo"))


@pytest.mark.parametrize(
    "cell", ["2031-07-23 17:05 IST", "2031-07-23 17:05 XYZ+2", "17:05", "310723", "203113011800", "9999-12-31"]
)
def test_a_time_that_leaves_a_doubt_is_refused(cell):
    with pytest.raises(InvalidInput, match="the time"):
        Times(list, None, UTC).read(cell)


def zipped(content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export/orders.csv", content)
        archive.writestr("__MACOSX/._orders.csv", "")
    return packed.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_every_compression(saved, tmp_path, pack):
    assert_log(saved(pack(as_csv(log_rows()).encode())))
    assert_catalogue(tmp_path, pack(as_csv(catalogue_rows()).encode()))


@pytest.mark.process
def test_a_workbook_and_parquet_with_typed_cells(saved, tmp_path):
    def without_zone(moment):
        return moment.replace(tzinfo=None)

    assert_log(saved(as_xlsx(Log=log_rows(lambda moment: [without_zone(moment)], number=float))))
    header, row = catalogue_rows(without_zone, float)
    assert_catalogue(tmp_path, as_xlsx(Notes=[["Spring"]], Products=[header, row]))
    assert_catalogue(tmp_path, as_parquet([dict(zip(header, row, strict=True))]))
