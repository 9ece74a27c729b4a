import gzip
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from sellthrough.analysis.files.typed import typed_term
from sellthrough.errors import InvalidInput
from tests.support.catalogues import Shop

DEFAULTS = {"stock": "5", "buyers": "50", "max_price": "5000"}
BERLIN = ZoneInfo("Europe/Berlin")


@pytest.fixture
def plan(tmp_path):
    return lambda text, **how: Shop(tmp_path).plan("open", text, **{"defaults": DEFAULTS} | how)


def terms_of(changes):
    assert [change.reasons for change in changes if change.reasons] == []
    return {change.product_id: change.commands[0].terms for change in changes}


def one_cell(heading, cell, currency):
    cell = cell.replace('"', '""')
    return f'sku,currency,{heading}\nmug,{currency},"{cell}"\n'


def test_policy_options_have_a_column(plan):
    (change,) = plan(one_cell("Policy options", "cut=0.02,floor=5", "USD"))
    assert change.reasons == ["policy_options needs a policy of your own, not capped-ucb"]
    (change,) = plan(one_cell("Policy options", "cut=0,02", "USD"))
    assert "cannot read '02'" in change.reasons[0]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "cp1252", "utf-16"])
def test_a_german_spreadsheet_is_read_and_flags_fill_its_blank_cells(plan, encoding):
    text = (
        'Frühling\r\n\r\nSKU;Name;Stock;"Usual\nPrice (EUR)";Hold;Ends at\r\n'
        'tasse-grün;"Tasse\nin grün";1.200;1.299,90 €;TRUE;01.02.2099 18:00\r\n;;;;;\r\nhut;Hut;;9,5;0;\r\n'
    )
    changes = plan(text.encode(encoding), defaults=DEFAULTS | {"currency": "EUR"}, zone=BERLIN)
    given = DEFAULTS | {"currency": "EUR"}
    assert terms_of(changes) == {
        "tasse-grün": given
        | {"stock": "1200", "usual_price": "1299.90", "hold": True, "ends_at": "2099-02-01T17:00:00.000Z"},
        "hut": given | {"usual_price": "9.5", "hold": False},
    }
    assert [change.row for change in changes] == [4, 6]


@pytest.mark.parametrize(
    ("heading", "cell", "currency", "term", "value"),
    [
        ("max_step", "15%", "USD", "max_step", "0.15"),
        ("Max step (%)", "15", "USD", "max_step", "0.15"),
        ("offer_ttl", "5 min", "USD", "offer_ttl", "300"),
        ("hold", "Yes", "USD", "hold", True),
        ("min_price", "$1,299.00", "CAD", "min_price", "1299.00"),
        ("min_price", "US$.99", "USD", "min_price", "0.99"),
        ("min_price", "1 299,50 zł", "PLN", "min_price", "1299.50"),
        ("min_price", "￥500", "JPY", "min_price", "500"),
        ("min_price", "12.50 eur", "EUR", "min_price", "12.50"),
        ("prices", "19.99,24.99", "USD", "prices", ["19.99", "24.99"]),
        ("prices", "10,20,30", "USD", "prices", ["10", "20", "30"]),
        ("prices", "[10, 20]", "USD", "prices", ["10", "20"]),
        ("prices", "9,99 €; 1.024,50 €", "EUR", "prices", ["9.99", "1024.50"]),
        ("prices", "9.99 14.99", "USD", "prices", ["9.99", "14.99"]),
        ("ends_at", "2099-01-31 18:00 UTC", "USD", "ends_at", "2099-01-31T18:00:00.000Z"),
        ("ends_at", "Jan 31 2099 18:00 GMT+2", "USD", "ends_at", "2099-01-31T16:00:00.000Z"),
        ("Ends at (UTC)", "47514.3333333", "USD", "ends_at", "2030-01-31T08:00:00.000Z"),
        ("ends_at", "4000000000", "USD", "ends_at", "2096-10-02T07:06:40.000Z"),
    ],
)
def test_cells_are_read_as_people_write_them(plan, heading, cell, currency, term, value):
    assert terms_of(plan(one_cell(heading, cell, currency)))["mug"][term] == value


@pytest.mark.parametrize(
    ("heading", "cell", "cause"),
    [
        ("min_price", "€5", "marked '€', but the sale is in USD"),
        ("min_price", "5 CAD", "marked 'CAD'"),
        ("min_price", "CA$5", "marked 'CA$'"),
        ("min_price", "99¢", "marked '¢'"),
        ("min_price", "(5)", "must be a number"),
        ("min_price", "#DIV/0!", "must be a number"),
        ("prices", "9.99,1,299.00", "semicolons"),
        ("prices", "19,99,24,99", "semicolons"),
        ("min_price", "-$5", "min_price"),
        ("Min price (GBP)", "5", "the column is in GBP"),
        ("min_price", "#N/A", "must be a number"),
        ("min_price", "1,299", "give --decimal"),
        ("stock", "$5", "stock must be a number"),
        ("stock", "2.5", "whole number"),
        ("offer_ttl", "5 months", "a duration such as"),
        ("hold", "maybe", "true or false"),
        ("prices", "19,99", "semicolons"),
        ("ends_at", "2099-01-31 18:00", "give --time-zone"),
        ("ends_at", "47514.75", "give --time-zone"),
        ("ends_at", "2099-01-31", "a time of day"),
        ("ends_at", "01/02/2099 18:00Z", "--day-first"),
        ("ends_at", "2020-01-31T18:00Z", "has passed"),
        ("starts_at", "2030", "cannot read the time"),
        ("price", "9.99", "call the column usual_price"),
        ("add_stock", "3", "belongs to update"),
        ("prior", "cheap", "must be JSON"),
    ],
)
def test_a_doubtful_cell_is_refused(plan, heading, cell, cause):
    (change,) = plan(one_cell(heading, cell, "USD"))
    assert (change.status, change.commands) == ("refused", [])
    assert cause in change.reasons[0]


@pytest.mark.parametrize("time", ["2030-03-31 02:30", "2030-10-27 02:30"])
def test_a_time_that_the_clocks_skip_or_repeat_is_refused(plan, time):
    assert "as clocks change" in plan(f"sku,ends_at\nmug,{time}\n", zone=BERLIN)[0].reasons[0]


def test_one_column_settles_the_decimal_mark_of_another(plan):
    assert terms_of(plan('sku,stock,min_price\nmug,"1,200",9.99\n'))["mug"]["stock"] == "1200"


@pytest.mark.parametrize(
    ("text", "currency", "prices"),
    [
        *(
            (text, "USD", text.replace(",", " "))
            for text in ("5,10", "10,20", "19,29", "15,20,30", "100,200", "5,20,100")
        ),
        *((text, "USD", text.replace(",", " ")) for text in ("19.99,24.99,29.99", "100,200,300", "500,1000", "10 50")),
        ("10,20,30, 40", "USD", "10 20 30 40"),
        ("19,50, 24,50, 30", "EUR", "19.5 24.5 30"),
        ("19,50 24,50 30", "EUR", "19.5 24.5 30"),
        ("119,50;", "EUR", "119.5"),
        ("1 299, 1 499", "EUR", "1299 1499"),
        ("1\u00a0299", "EUR", "1299"),
        ("1\u202f299,50; 999", "EUR", "1299.5 999"),
        ("50,99", "JPY", "50 99"),
        ("980,1980,2980", "JPY", "980 1980 2980"),
    ],
)
def test_a_list_of_prices_means_the_same_in_a_cell_and_in_a_flag(plan, text, currency, prices):
    in_a_cell = terms_of(plan(one_cell("prices", text, currency)))["mug"]["prices"]
    for read in (in_a_cell, typed_term("prices", text, lambda: currency)):
        assert list(map(Decimal, read)) == list(map(Decimal, prices.split()))


@pytest.mark.parametrize(
    ("text", "currency", "meanings"),
    [
        ("119,50", "EUR", "'119;50' or '119.50'"),
        ("24,50", "EUR", "'24;50' or '24.50'"),
        ("14,20", "EUR", "'14;20' or '14.20'"),
        ("19,5", "EUR", "'19;5' or '19.5'"),
        ("1,299", "USD", "'1;299' or '1299'"),
        ("1 299", "EUR", "'1;299' or '1299'"),
        ("1,299.50", "USD", "'1;299.50' or '1299.50'"),
        ("1.299,50", "EUR", "'1.299;50' or '1299.50'"),
        ("1 299 1 499", "EUR", "'1;299;1;499' or '1299;1499'"),
        ("10,20, 30", "EUR", "'10;20;30' or '10.20;30'"),
        ("19,50,30", "EUR", "'19;50;30' or '19.50;30'"),
        ("128,300", "JPY", "'128;300' or '128300'"),
        ("1,250", "KWD", "'1;250' or '1250' or '1.250'"),
    ],
)
def test_a_doubtful_list_of_prices_is_refused_with_each_meaning(plan, text, currency, meanings):
    with pytest.raises(InvalidInput) as in_a_flag:
        typed_term("prices", text, lambda: currency)
    assert str(in_a_flag.value).endswith(meanings)
    assert plan(one_cell("prices", text, currency))[0].reasons == [str(in_a_flag.value)]


def test_the_files_decimal_mark_settles_a_list_of_prices(plan):
    assert terms_of(plan('sku,min_price,prices\nmug,"9,99","10,20"\n'))["mug"]["prices"] == ["10.20"]
    assert terms_of(plan('sku,min_price,prices\nmug,9.99,"24,50"\n'))["mug"]["prices"] == ["24", "50"]


def test_ids_stay_text(plan):
    changes = plan('id,stock\nTotal,1\n00123,2\n123,3\nNA,4\n="007",5\n\'008,6\n# 1,7\n1.0,8\nSum,9\n')
    assert list(terms_of(changes)) == ["Total", "00123", "123", "NA", "007", "008", "# 1", "1.0", "Sum"]
    assert [change.product_id for change in changes if "taken for a product" in str(change.warnings)] == ["Sum"]


def test_every_bad_row_and_cell_is_named(plan):
    rows = ["ok,1,2,", "1.23E+12,1,2,", "ok,1,2,", "short,1,2", "long,1,2,50,x", ",1,2,", "two,x,y,", "#REF!,1,2,"]
    changes = plan("\n".join(["sku,stock,min_price,note", *rows, "fine,1,2,", "cut,1"]))
    causes = {
        3: "rounded",
        4: "already in row 2",
        5: "3 of 4",
        6: "beyond",
        7: "missing",
        8: "'y'",
        9: "error",
        11: "2 of",
    }
    reasons = {change.row: change.reasons for change in changes if change.status == "refused"}
    assert {row: causes[row] in said[-1] for row, said in reasons.items()} == dict.fromkeys(causes, True)
    assert len(reasons[8]) == 2


@pytest.mark.parametrize("rest", ["b,2,plain\n", 'b,2,12" plate\n'])
def test_a_stray_quotation_mark_cannot_swallow_rows(plan, rest):
    assert "quotation mark" in plan(f'sku,stock,note\na,1,"big\n{rest}')[0].reasons[0]


def test_a_row_of_totals_is_refused(plan):
    assert "row of totals" in plan("sku,stock\na,1\nb,2\nTotal,3\n")[-1].reasons[0]


def test_a_last_cell_that_may_be_cut_is_pointed_out(plan):
    assert "cut off" in plan("sku,min_price\na,1")[0].warnings[0]
    assert plan("sku,min_price\na,1\n")[0].warnings == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sku,Min Prise\na,1\n", "row 1: the column 'Min Prise' is not a term; did you mean min_price"),
        ("sku,min_price_eur\na,1\n", "did you mean min_price"),
        ("sku,Offer TTL (minutes)\na,1\n", "is in minutes"),
        ("sku,Min price (cents)\na,100\n", "is in cents"),
        ("sku,Stock (shop),Stock (web)\na,1,2\n", "could each be stock"),
        ("sku,stock,Stock\na,1,2\n", "two columns"),
        ("name,stock\na,1\n", "--column product_id=NAME"),
        ("sku,stock\n", "no products"),
        ("", "is empty"),
        ("sku,stock\na,1\nsku,stock,buyers\nb,1,2\n", "a header in row 1 and in row 3"),
        ('{"sku": "a"}\n', "is JSON"),
        (gzip.compress(b"sku,stock\n" + b"".join(b"p%d,1\n" % n for n in range(999)), mtime=0)[:-99], "cut off"),
    ],
    ids=lambda value: value if isinstance(value, str) else "gzip",
)
def test_a_file_that_cannot_be_trusted_is_refused_whole(plan, text, cause):
    with pytest.raises(InvalidInput, match=cause):
        plan(text)


def test_columns_can_be_named_and_left_out(plan):
    named = {"product_id": "Handle", "usual_price": "Price"}
    changes = plan("Handle,SKU,Price,Buyer\nmug,77,9.99,Ann\n", columns=named, ignored=("buyer",))
    assert terms_of(changes) == {"mug": DEFAULTS | {"usual_price": "9.99"}}


@pytest.mark.parametrize("header", ["sku,stock,stock,note", "sku,,,note"])
def test_a_column_that_is_chosen_by_number_is_the_one_read(plan, header):
    changes = plan(f"{header}\nmug,1,2,x\n", columns={"stock": "3"})
    assert terms_of(changes)["mug"]["stock"] == "2"


def test_naming_a_column_does_not_get_past_its_unit(plan):
    with pytest.raises(InvalidInput, match="is in cents"):
        plan("sku,floor_cents\nmug,999\n", columns={"min_price": "floor_cents"})
