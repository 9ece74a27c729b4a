import csv
import gzip
import json
from copy import deepcopy
from decimal import Decimal
from pathlib import Path

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

from sellthrough import InvalidInput
from sellthrough.analysis.files.writing import check_recording_name, replacing
from sellthrough.analysis.orders import export
from sellthrough.analysis.orders.order_book import OrderRow, order_book
from sellthrough.analysis.orders.totals import LedgerCheck
from sellthrough.sale.events import Arrival, Command, Purchase
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.sale.stored import as_first_given

TERMS = {"stock": 50, "policy": "fixed", "price": "19.99", "offer_ttl": 10, "repeat_window": 20, "cancel_window": 30}


class Shop:
    """A catalog with the records that it would have published, and its own count of the money."""

    def __init__(self):
        self.catalog, self.now_ms, self.offers, self.results = Catalog(0), 1_000, [], []
        self.charged = self.refunded = 0
        self.command("open", **TERMS)

    @property
    def ledgers(self):
        return deepcopy({product: sale.ledger for product, sale in self.catalog.sales.items()})

    def money(self):
        sale = self.catalog.sales.get("p")
        sales = [sale.ledger, *sale.ledger.earlier_sales] if sale else []
        return sum(one.charged for one in sales), sum(one.refunded for one in sales)

    def apply(self, event):
        self.now_ms += 1
        before = self.money()
        answer = self.catalog.apply(event, self.now_ms, self.now_ms)
        if isinstance(event, Purchase):
            self.charged += self.money()[0] - before[0]
            self.refunded += self.money()[1] - before[1]
        (self.offers if isinstance(event, Arrival) else self.results).append((self.now_ms, msgspec.json.encode(answer)))
        return answer

    def command(self, action, **terms):
        return self.apply(Command("p", action, terms=terms))

    def order(self, arrival_id, **details):
        self.apply(Arrival("p", arrival_id))
        return self.apply(Purchase("p", arrival_id, **details))

    def wait(self, seconds):
        self.now_ms += 1_000 * seconds
        self.catalog.advance(self.now_ms)

    def exported(self, before=None, after=None):
        with order_book() as book:
            book.add_results(self.results)
            if book.needs_offers():
                book.add_offers(self.offers)
            check = LedgerCheck(before or self.ledgers, after or self.ledgers, book.openings)
            rows = list(book.rows())
            for row in rows:
                check.add(row)
            return rows, [comparison.verdict for comparison in check.comparisons()]


IDS = st.sampled_from("abc")
PURCHASES = st.builds(
    Purchase,
    st.just("p"),
    IDS,
    st.sampled_from(["reserve", "buy", "buy", "cancel", "cancel", "decline"]),
    st.sampled_from([None, 1, 3]),
    st.sampled_from([None, "x", "y"]),
    st.booleans(),
)
ARRIVALS = st.builds(Arrival, st.just("p"), IDS, st.sampled_from([None, "ann"]))
STEPS = st.one_of(ARRIVALS, PURCHASES, IDS.map(list), st.sampled_from(["redeliver", "reopen", 11, 45, 200]))


@settings(max_examples=200)
@given(st.lists(STEPS, min_size=20, max_size=60))
@pytest.mark.slow
def test_totals_equal_the_ledgers_under_random_checkouts_repeats_and_reused_ids(steps):
    shop = Shop()
    for step in steps:
        if step == "redeliver":
            shop.results += shop.results[-4:]
            shop.offers += shop.offers[-4:]
        elif step == "reopen":
            shop.command("close")
            shop.wait(11)
            shop.command("open", **TERMS)
        elif isinstance(step, int):
            shop.wait(step)
        elif isinstance(step, list):
            shop.order(*step, quantity=3)
        else:
            shop.apply(step)
    rows, verdicts = shop.exported()
    assert sum(row.total for row in rows if not row.is_refund) == shop.charged
    assert sum(row.total for row in rows if row.is_refund) == shop.refunded
    assert set(verdicts) <= {"agrees", "no_ledger"}


def test_an_id_that_was_forgotten_makes_a_second_order_with_the_same_bytes():
    shop = Shop()
    first = shop.order("a")
    shop.order("a")
    shop.wait(100)
    assert shop.order("a") == first
    rows, verdicts = shop.exported()
    assert ([row.at_ms for row in rows], verdicts) == ([1_003, 101_007], ["agrees"])


@pytest.mark.parametrize(
    ("keeps_numbers", "expected"),
    [(True, ([1, 2], 3, ["no_ledger", "agrees"])), (False, ([1, 1], 2, ["agrees"]))],
    ids=["today", "release 0.2"],
)
def test_the_orders_of_a_forgotten_sale_are_kept_apart_from_the_next_ones(keeps_numbers, expected):
    shop = Shop()
    for arrival_id, pause in (("a", 500), ("b", 11)):
        shop.order(arrival_id)
        shop.command("close")
        shop.wait(pause)
        if not keeps_numbers:
            shop.catalog.forgotten.clear()
        shop.command("open", **TERMS)
    rows, verdicts = shop.exported()
    assert ([row.sale for row in rows], shop.ledgers["p"].sale, verdicts) == expected


def test_a_result_of_the_first_release_is_one_item():
    shop = Shop()
    answers = shop.order("a"), shop.apply(Purchase("p", "a", "cancel"))
    shop.results = [(2_000 + n, msgspec.json.encode(as_first_given(one))) for n, one in enumerate(answers * 2)]
    rows, verdicts = shop.exported()
    assert [(row.is_refund, row.total, row.restock) for row in rows] == [(False, 1999, None), (True, 1999, True)]
    assert verdicts == ["agrees"]


def test_a_sale_that_is_still_selling_is_told_from_one_that_lacks_an_order():
    shop = Shop()
    shop.order("a")
    before = shop.ledgers
    shop.order("b")
    shop.results.pop()
    assert shop.exported(before)[1] == ["still_selling"]
    shop.results.pop()
    assert shop.exported(before)[1] == ["differs"]


def row(arrival_id="a", price=7, currency="USD", quantity=1, is_refund=False):
    return OrderRow(0, is_refund, "hüt", 1, arrival_id, None, quantity, price, currency, is_refund or None)


def written(path, rows, *more):
    with replacing(path) as part:
        export.write_orders(part, path, rows, *more)
    return path


ODD_IDS = [
    "=1+1",
    "+1",
    "-1",
    "@x",
    " =1",
    "'a",
    "007",
    "1e5",
    'a,"b";=c\nd',
    "<r>&</r>",
    "_x0041_",
    "http://a",
    "\x1b",
]


def test_csv_has_a_byte_order_mark_exact_money_and_no_formulas(tmp_path):
    path = written(tmp_path / "o.CSV", [*map(row, ODD_IDS), row(price=1990, currency="KWD", is_refund=True)])
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    with path.open(encoding="utf-8-sig", newline="") as file:
        *lines, refund = csv.DictReader(file)
    assert [line["arrival_id"] for line in lines] == [f"'{id}" for id in ODD_IDS[:6]] + ODD_IDS[6:]
    assert (refund["product_id"], refund["quantity"], refund["total"]) == ("hüt", "-1", "-1.990")
    assert ';"0,07";' in gzip.decompress(written(tmp_path / "o.csv.gz", [row()], ",").read_bytes()).decode()


def test_xlsx_keeps_ids_as_text_and_money_exact_and_goes_on_to_further_sheets(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "SHEET_ROWS", 6)
    book = CalamineWorkbook.from_path(
        written(tmp_path / "o.xlsx", [*map(row, ODD_IDS), row(price=10**15 - 1, quantity=11)])
    )
    assert book.sheet_names == ["orders", "orders 2", "orders 3"]
    *lines, large = [line for name in book.sheet_names for line in book.get_sheet_by_name(name).to_python()[1:]]
    assert [line[4] for line in lines] == ODD_IDS
    assert (lines[0][8], large[7], large[8]) == (0.07, 9999999999999.99, "109999999999999.89")


def test_json_lines_keep_ids_as_they_are(tmp_path):
    line = json.loads(written(tmp_path / "o.jsonl", [row("=1", quantity=3)]).read_text())
    assert (line["arrival_id"], Decimal(line["total"])) == ("=1", Decimal("0.21"))


@pytest.mark.parametrize("name", ["o.csv", "o.xlsx", "o.jsonl.zst"])
def test_a_failure_leaves_the_earlier_file_and_nothing_else(tmp_path, name):
    def failing():
        yield row()
        raise OSError("disk full")

    (path := tmp_path / name).write_text("good")
    with pytest.raises(OSError, match="disk full"):
        written(path, failing())
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "good")


@pytest.mark.parametrize("name", ["o", "o.txt", "o.xlsx.gz", "o.csv.bz2", "o.csv.gz.gz"])
def test_orders_need_a_name_that_says_the_format(name):
    with pytest.raises(InvalidInput, match="must end in"):
        export.format_of(Path(name))


@pytest.mark.parametrize("name", ["x.csv", "x.XLSX", "x.Tsv.GZ", "x.parquet.zst", "x.csv.bz2", ".csv"])
def test_a_recording_may_not_promise_another_format(name):
    with pytest.raises(InvalidInput, match="sellthrough orders"):
        check_recording_name(Path(name))


@pytest.mark.parametrize("name", ["x", "csv", "x.json", "x.txt", "x.gz", "x.2030-01-31", "x.csv.jsonl.zst", "a.csv/x"])
def test_other_names_of_recordings_still_work(name):
    check_recording_name(Path(name))
