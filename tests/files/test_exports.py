"""Each kind of file that shops have, with the right figures, and a replay that sells what was counted."""

import gzip
import json
from datetime import UTC, date, datetime, time
from decimal import Decimal
from pathlib import Path

import pyarrow
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sellthrough.errors import InvalidInput
from tests.files.saving import as_csv, as_parquet, as_xlsx, counts, inspected, replayed
from tests.support.rig import run_cli

T0 = 1_700_000_000
VIEW, BUY = {"product_id": "vase", "arrival_id": "a"}, {"product_id": "vase", "arrival_id": "a", "quantity": 2}


def log(header, *rows):
    """Each row starts with its seconds after the start."""
    return as_csv([["time", *header.split()], *([T0 + seconds, *cells] for seconds, *cells in rows)])


def rpk(topic, value, **more):
    record = {"topic": f"shop.{topic}", "value": json.dumps(value), "timestamp": 1000 * T0, "partition": 0, "offset": 0}
    return json.dumps(record | more, indent=2) + "\n"


SHOP_ORDERS = """Name,Email,Financial Status,Currency,Total,Created at,\
Lineitem quantity,Lineitem name,Lineitem price,Lineitem sku,Notes
#7,a@example.com,paid,CAD,140.00,2024-03-02 10:00:00 -0500,12,Vase,10.00,vase,"Ring
twice"
#7,a@example.com,,,,2024-03-02 10:00:00 -0500,1,Bowl,15.00,bowl,
#7,a@example.com,,,,2024-03-02 10:00:00 -0500,1,Shipping,5.00,,
#8,b@example.com,voided,CAD,25.00,2024-03-02 11:00:00 -0500,1,Vase,10.00,vase,
#8,b@example.com,,,,2024-03-02 11:00:00 -0500,1,Bowl,15.00,bowl,
#9,c@example.com,refunded,CAD,20.00,2024-03-02 12:00:00 -0500,2,Vase,10.00,vase,
"""
INVOICES = """Invoice;Stock Code;Qty;Invoice Date;Unit Price (€);Customer ID
1;vase;70;13.03.2024 09:00;1,25;9.0
2;vase;60;13.03.2024 09:00;1,25;9.0
C3;vase;-100;14.03.2024 09:00;1,25;9.0
C4;vase;(5);15.03.2024 09:00;1,25;
"""
NESTED_ORDER = {
    "created_at": "2024-03-02T10:00:00Z",
    "currency": "SEK",
    "total_price": "999",
    "customer": {"id": 4},
    "fulfillments": [{"line_items": [{"sku": "vase", "quantity": 1, "price": "10.00"}]}],
    "line_items": [{"sku": "vase", "quantity": 2, "price": "10.00"}, {"sku": "bowl", "quantity": 1, "price": "4.50"}],
}
VISIT = {"session": 1, "events": [{"aid": 5, "ts": T0, "type": "clicks"}, {"aid": 5, "ts": T0, "type": "orders"}]}
EVENTS = [
    {"ts": T0, "event": "Product Viewed", "user": {"id": 1}, "properties": {"sku": "vase", "price": 1.25}},
    {"ts": T0, "event": "Order Completed", "user": {"id": 1}, "properties": {"products": [{"sku": "vase"}]}},
]
# The file; then its views, orders, items, revenue, and rows left out.
EXPORTS = {
    "line items": (SHOP_ORDERS, [0, 3, 13, {"CAD": "135.00"}, 3]),
    "returns over several orders": (INVOICES, [0, 2, 25, {"EUR": "31.25"}, 0]),
    "an order's later lines lack its time": (
        "Order,Date,SKU,Units,Line total\n1,2024-03-02,vase,3,£10.00\n,,bowl,1,£2\n",
        [0, 2, 4, {"GBP": "12.00"}, 0],
    ),
    "a row of totals": ("date;sku;qty;price\n2024-03-02;vase;3;10\n;Summe;3;30\n", [0, 1, 3, {"USD": "30.00"}, 1]),
    "a line's total under the name of a price": (
        "amazon-order-id\tpurchase-date\tsku\tquantity\titem-price\n1\t2024-03-02\tvase\t3\t30.00\n",
        [0, 1, 3, {"USD": "30.00"}, 0],
    ),
    "a status that is one row's own": (
        "date,sku,qty,price_eur,status,Qty Refunded\n2024-03-02,a,1,10,refunded,\n2024-03-02,NAT,3,10,,1\n",
        [0, 2, 2, {"EUR": "20.00"}, 0],
    ),
    "a cancel by a buyer who has not bought": (
        log("event sku user price", [0, "view", "a", 1, 5], [1, "buy", "a", 2, 5], [2, "cancel", "a", 1, ""]),
        [1, 1, 1, {"USD": "5.00"}, 0],
    ),
    "one refund for two orders": (
        log("event sku user price", [0, "buy", "a", 1, 5], [1, "buy", "a", 1, 5], [2, "refund", "a", 1, "10.00 CR"]),
        [0, 2, 0, {"USD": "0.00"}, 0],
    ),
    "two names for one step": (
        log("event sku user", *([0, event, "a", 1] for event in ("click", "page_view", "order", "payment"))),
        [1, 1, 1, {}, 2],
    ),
    "a price below a cent": (log("sku qty price", [0, "a", 100, "0.001"]), [0, 1, 100, {"USD": "0.10"}, 0]),
    "other things inside an event": (
        "\n".join(
            json.dumps({"ts": T0, "event": "buy", "sku": "a", "quantity": 2} | more)
            for more in (
                {"total": "20", "shipping": {"price": 4.9}, "plan": {"status": "cancelled"}},
                {"price_cents": 1000, "discounts": [{"type": "coupon", "sku": "b"}]},
                {"unit_price": {"amount": "10.00"}, "topic": "sales", "offset": 3},
            )
        ),
        [0, 3, 6, {"USD": "60.00"}, 0],
    ),
    "quantities": (
        log("event sku user price qty", [0, "view", "vase", 1, 7, ""], [9, "buy", "vase", 1, 7, "150.0"]),
        [1, 1, 150, {"USD": "1050.00"}, 0],
    ),
    "two currencies": (
        log("event sku price currency", [0, "buy", "vase", 900, "jpy"], [1, "buy", "vase", 6.5, "EUR"]),
        [0, 2, 2, {"EUR": "6.50", "JPY": "900"}, 0],
    ),
    "cents": (log("event sku price_cents", [0, "buy", "vase", 1999]), [0, 1, 1, {"USD": "19.99"}, 0]),
    **{
        f"a refund of {amount}": (
            log("event sku user price qty", [0, "buy", "vase", 1, "$8.00", 3], [5, event, "vase", 1, amount, ""]),
            [0, 1, 1, {"USD": "8.00"}, 0],
        )
        for event, amount in [("refund", "-16"), ("refund", "($16.00)"), ("buy", "-$16"), ("Return", "16.00-")]
    },
    "a slow buyer, and one who reloads": (
        log("event sku user price", *([at, "view", "vase", 1, 5] for at in (0, 290)), [310, "buy", "vase", 1, ""]),
        [2, 1, 1, {"USD": "5.00"}, 0],
    ),
    "a cart that is paid the next day": (
        log("event sku user price qty", [0, "reserve", "vase", 1, 5, 4], [90_000, "buy", "vase", 1, "", ""]),
        [0, 1, 4, {"USD": "20.00"}, 0],
    ),
    "an order inside an object": (json.dumps({"orders": [NESTED_ORDER]}, indent=1), [0, 2, 3, {"SEK": "24.50"}, 0]),
    "events inside a visit": (json.dumps(VISIT), [1, 1, 1, {}, 0]),
    "one array": (json.dumps(EVENTS), [1, 1, 1, {"USD": "1.25"}, 0]),
    "rpk, with a repeat, an offer and a result": (
        rpk("arrivals", VIEW)
        + rpk("offers", VIEW | {"price": "3.00"})
        + 2 * rpk("purchases", BUY)
        + rpk("results", BUY),
        [1, 1, 2, {"USD": "6.00"}, 1],
    ),
    "the console consumer": (
        f'CreateTime:{T0}000\tPartition:1\tNO_HEADERS\t{{"key": 1}}\t{json.dumps(VIEW)}\n'
        f"CreateTime:{T0}900\tvase\t{json.dumps(BUY)}\nCreateTime:{T0}901\tvase\tnull\n"
        "Processed a total of 3 messages\n",
        [1, 1, 2, {}, 1],
    ),
    "a workbook that goes on in a second sheet": (
        as_xlsx(
            Cover=[["March"]],
            Returns=[["Date", "Time", "SKU", "Qty", "Price"], [date(2024, 3, 4), time(9), 7, 1, 1.125]],
            One=[["Sales"], [], ["Date", "Time", "SKU", "Qty", "Price"], [date(2024, 3, 2), time(9), 7, 2, 1.125]],
            Two=[["Date", "Time", "SKU", "Qty", "Price"], [date(2024, 3, 3), time(9), 7, 2, 1.125], ["Total"]],
        ),
        [0, 2, 4, {"USD": "4.50"}, 1],
    ),
    "Parquet": (
        as_parquet(
            {
                "ts": pyarrow.array([10**9 * T0 + 1], pyarrow.timestamp("ns", "Asia/Tokyo")),
                "sku": pyarrow.array(["vase"]).dictionary_encode(),
                "price": pyarrow.array([19.99], pyarrow.float32()),
                "qty": [Decimal("100.000")],
            }
        ),
        [0, 1, 100, {"USD": "1999.00"}, 0],
    ),
    "nested Parquet": (
        as_parquet([NESTED_ORDER | {"created_at": datetime(2024, 3, 2, tzinfo=UTC)}]),
        [0, 2, 3, {"SEK": "24.50"}, 0],
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
@pytest.mark.process
def test_an_export_is_counted_rightly_and_replayed_in_full(saved, name):
    content, expected = EXPORTS[name]
    assert counts(saved(content)) == expected
    assert sum(ledger.sold for ledger in replayed(saved(content)).values()) == expected[2]


ROWS = st.tuples(
    st.sampled_from([0, 1, 200, 299, 301, 10**7]),
    st.sampled_from(["view", "view", "reserve", "buy", "buy", "refund", "decline"]),
    st.sampled_from("pq"),
    st.sampled_from(["", "ann", "bob"]),
    st.sampled_from(["", 1, 3, 70]),
)


@settings(max_examples=400)
@given(st.lists(ROWS, min_size=1, max_size=14))
@pytest.mark.slow
def test_at_one_price_a_replay_sells_and_earns_what_inspect_counts(saved, steps):
    times = [sum(step[0] for step in steps[: number + 1]) for number in range(len(steps))]
    path = saved(log("event sku user qty price", *([at, *step[1:], 4] for at, step in zip(times, steps, strict=True))))
    understood, ledgers = inspected(path), replayed(path).values()
    before_the_file = sum(int(note.split()[0]) for note in understood["notes"] if "before the file begins" in note)
    items = understood["items"] + before_the_file
    assert (sum(ledger.sold for ledger in ledgers), sum(ledger.revenue for ledger in ledgers)) == (items, 400 * items)
    assert Decimal(understood["revenue"].get("USD", 0)) == 4 * understood["items"]


def test_a_price_that_rises_is_charged_in_the_files_currency(saved):
    rows = [0, "view", "vase", 1, 10], [1, "view", "vase", 2, 12], [2, "buy", "vase", 2, 25]
    path = saved(log("event sku user price_(CHF)", *rows))
    assert (replayed(path)["vase"].revenue, replayed(path)["vase"].terms.currency) == (2_500, "CHF")
    with pytest.raises(InvalidInput, match="priced in CHF"):
        replayed(path, {"currency": "USD"})


def test_a_short_offer_ttl_loses_no_purchase(saved):
    path = saved(log("event sku user price", [0, "view", "vase", 1, 5], [30, "buy", "vase", 1, 5]))
    assert replayed(path, {"offer_ttl": "10"})["vase"].sold == 1


@pytest.mark.parametrize("above", ["", "Kunde;Ware;Was;Wann\n", "March export\n\nwho;what;did;when\n"])
def test_columns_can_be_given_by_number(saved, above):
    path = saved(f"{above}ann;vase;pv;{T0}\nann;vase;buy;{T0 + 1}\n")
    assert counts(path, columns={"buyer": "1", "product": "2", "event": "3", "time": "4"}) == [1, 1, 1, {}, 0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (f"ann,vase,view,{T0}\n", "line 1.*without a header number each"),
        ("sku,price\nvase,1\n", "no column for time"),
        (json.dumps(VIEW), "holds no events\n.*no time"),
        (f"vase\t{json.dumps(VIEW)}", "print.timestamp=true"),
        (log("sku price_(net) price_(gross)", [0, "vase", 1, 2]), "could each be price"),
        (log("sku price", [0, "vase", "5 kr"]), "line 2.*which currency 'kr' is.*--currency"),
        (log("sku price currency", [0, "vase", "£5", "EUR"]), "line 2.*marked '£'"),
        (log("sku price", [0, "vase", 4006381333931]), "too large"),
        (log("sku price", [0, "vase", -5]), "price of a view"),
        (f'time,note,sku\n{T0},"big,vase\n{T0},12" wide,bowl\n', "line 2.*quotation mark"),
        ('[{"sku": "a", "ts": 1},\n{"sku": oops},\n{}]', "line 2.*not JSON"),
        (as_xlsx(Data=[["time", "sku"], ["soon", "vase"]]), "row 2.*cannot read the time"),
        (as_xlsx(Data=[["time", "sku"], [T0, 1234567890123456789]]), "rounded by a spreadsheet"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "xlsx",
)
@pytest.mark.process
def test_a_doubt_is_named(saved, content, cause):
    with pytest.raises(InvalidInput, match=cause):
        inspected(saved(content))


@pytest.mark.process
def test_flags_settle_the_kind_of_rows_the_currency_and_the_sheet(saved):
    path = saved(as_xlsx(A=[["time", "sku", "price"], [T0, "a", 1]], B=[["time", "sku", "price"], [T0, "b", "5 kr"]]))
    assert counts(path, sheet="b", rows_are="buy", currency="NOK") == [0, 1, 1, {"NOK": "5.00"}, 0]


@pytest.mark.parametrize(
    ("content", "note", "flag", "revenue"),
    [
        (log("sku qty item_cost revenue", [0, "a", 2, 4, 20]), "differs from", {"columns": {"total": "revenue"}}, "20"),
        (json.dumps({"created": T0, "sku": "a", "amount": 1999}), "--in-cents", {"in_cents": True}, "19.99"),
        (
            log("sku qty price status", [0, "a", 1, 4, "failed"], [0, "a", 1, 4, "odd"]),
            "'odd'",
            {"columns": {"status": ""}},
            "8",
        ),
        (log("order sku total", [0, 1, "a", 30], [0, 1, "b", 30]), "if it is the whole order's", {}, "60"),
        (log("sku qty price refunded_amount", [0, "a", 1, 4, 4]), "were not counted", {}, "4"),
    ],
    ids=range(5),
)
def test_a_figure_that_may_be_wrong_has_a_note(saved, content, note, flag, revenue):
    assert note in " ".join(inspected(saved(content))["notes"])
    assert Decimal(inspected(saved(content), **flag)["revenue"]["USD"]) == Decimal(revenue)


def test_parquet_without_its_reader_gives_the_line_to_install(saved, monkeypatch):
    monkeypatch.setattr("sellthrough.analysis.files.opening.find_spec", lambda _: None)
    with pytest.raises(InvalidInput, match=r'pip install "sellthrough\[parquet\]"'):
        inspected(saved(EXPORTS["Parquet"][0]))


def test_a_recording_is_counted_as_it_was_answered():
    path = Path(__file__).parents[1] / "samples" / "recording-2.jsonl.gz"
    answers = [json.loads(line).get("answer", {}) for line in gzip.decompress(path.read_bytes()).splitlines()]
    signed = [(sign, it) for it in answers if (sign := {"confirmed": 1, "cancelled": -1}.get(it.get("status")))]
    items, revenue = (sum(sign * Decimal(it[name]) for sign, it in signed) for name in ("quantity", "total"))
    assert counts(path)[2:4] == [items, {"USD": str(revenue)}]


def test_inspect_shows_the_columns_and_what_was_left_out_and_backtest_says_what_orders_cannot_tell(saved):
    said = " ".join(run_cli("inspect", saved(SHOP_ORDERS)).split())
    for words in (
        "product Lineitem sku",
        "not used: Name, Lineitem name, Notes",
        "135.00 CAD",
        "at line 5: no product",
    ):
        assert words in said
    assert "2 products have orders and no views" in run_cli("backtest", saved(SHOP_ORDERS))
