import json
from urllib.parse import quote

import pytest

from sellthrough.monitoring import scrape
from sellthrough.monitoring.metrics import PartitionFigures, build_registry
from sellthrough.monitoring.sales import details
from sellthrough.monitoring.stats import Durations, WorkerStats
from sellthrough.sale.ledger import EarlierSale, Tally
from sellthrough.sale.terms import Terms
from tests.support.rig import ids
from tests.support.stored import ledger_of


def registry(ledgers, most=10_000):
    return build_registry(WorkerStats(), lambda: [PartitionFigures(0, ledgers, 0, 0, 0, 0)], lambda: True, most)


def ledger(number, currency="USD"):
    tallies = {100: Tally(5, 4), 200: Tally(80, 16), 300: Tally(15, 0)}
    return ledger_of(
        Terms(stock=50, buyers=400, max_price=300, currency=currency),
        1,
        number,
        sold=20,
        charged=3_601,
        seen=100,
        tallies=tallies,
    )


def test_pace_spread_and_conversion():
    sample = registry({"hat": ledger(0)}).get_sample_value
    hat = {"product": "hat"}
    assert (sample("sellthrough_sale_progress_ratio", hat), sample("sellthrough_stock_planned", hat)) == (0.25, 12.5)
    spread = [sample("sellthrough_price_spread", hat | {"currency": "USD", "point": point}) for point in ("p10", "p90")]
    assert spread == [2, 3]
    assert sample("sellthrough_price_sales_total", hat | {"price": "2.00"}) == 16


def earlier_sale(currency, refunded):
    return EarlierSale(Terms(stock=50, buyers=400, max_price=300, currency=currency), 1, 0, 0, 5, 9_000, refunded)


def test_carts_returns_and_earlier_refunds_are_exported_in_their_own_currencies():
    hat = ledger(0)
    hat.carts, hat.stock.in_carts, hat.carts_expired, hat.returned = 2, 7, 3, 4
    hat.earlier_sales = [earlier_sale("JPY", 500), earlier_sale("EUR", 250), earlier_sale("EUR", 100)]
    sample = registry({"hat": hat}).get_sample_value
    counts = {"carts": 2, "stock_reserved": 7, "stock_held": 7, "carts_expired_total": 3, "stock_returned_total": 4}
    assert {name: sample(f"sellthrough_{name}", {"product": "hat"}) for name in counts} == counts
    for currency, refunded in {"JPY": 500, "EUR": 3.5, "USD": 0}.items():
        assert sample("sellthrough_earlier_sales_refunded", {"product": "hat", "currency": currency}) == refunded


@pytest.mark.parametrize(
    ("name", "status"), [("offers", "not_started"), ("purchases", "reserved"), ("purchases", "over_limit")]
)
def test_a_status_that_has_not_occurred_is_zero(name, status):
    sample = registry({"hat": ledger(0)}).get_sample_value
    assert sample(f"sellthrough_{name}_total", {"product": "hat", "status": status}) == 0


@pytest.mark.parametrize(
    ("starts_at_ms", "now_ms", "progress"),
    [(6_000, 5_000, 0), (6_000, 7_000, 0.25), (0, 6_000, 0.5), (None, 6_000, 0.5)],
)
def test_progress_and_pace_run_from_the_later_of_opening_and_start(starts_at_ms, now_ms, progress):
    sale = ledger_of(
        Terms(stock=40, buyers=400, max_price=300, starts_at_ms=starts_at_ms, ends_at_ms=10_000), 1, opened_ms=2_000
    )
    values = {name: value for name, _, value in details(sale, now_ms)}
    assert (values["sale_progress_ratio"], values["stock_planned"]) == (progress, 40 * progress)


def test_the_currencies_of_earlier_sales_do_not_break_the_cap():
    ledgers = {f"p{number}": ledger(number) for number in range(20)}
    ledgers["p0"].earlier_sales = [earlier_sale(currency, 1) for currency in ("EUR", "JPY", "GBP")]
    for most in range(100, 150):
        families = registry(ledgers, most).collect()
        assert sum("product" in sample.labels for family in families for sample in family.samples) <= most


@pytest.mark.parametrize("most", [100, 500, 100_000])
def test_totals_stay_right_past_the_cap(most):
    ledgers = {f"p{n}": ledger(n, ("USD", "JPY")[n % 2]) for n in range(300)}
    samples = [
        sample
        for family in registry(ledgers, most).collect()
        for sample in family.samples
        if "product" in sample.labels
    ]
    assert len(samples) <= most
    assert sum(sample.value for sample in samples if sample.name == "sellthrough_stock_remaining") == 300 * 30
    for currency, revenue in (("USD", 150 * 36.01), ("JPY", 150 * 3_601)):
        revenues = [
            sample.value
            for sample in samples
            if (sample.name, sample.labels.get("currency")) == ("sellthrough_revenue", currency)
        ]
        assert sum(revenues) == pytest.approx(revenue)
    assert any(sample.labels["product"] == "p299" for sample in samples)


def test_a_batchs_latencies_fall_where_single_ones_would():
    ages_ms, batch, single = [-5, 0, 1, 2, 3, 250, 251, 99_000], Durations(), Durations()
    batch.add_since([100_000 - age for age in ages_ms], 100_000)
    for age in ages_ms:
        single.add(max(0, age) / 1000)
    assert (batch.counts, batch.sum_s) == (single.counts, pytest.approx(single.sum_s))


def test_an_awkward_product_id_stays_text_everywhere(shared, tmp_path):
    product, worker = '-a"b\\{c}/../%2F\n<script>[bold]\x1b[2J:é', shared.workers[0]
    shared.open(product, stock=100)
    shared.crowd(product, ids(60))
    shared.buy(product, "a5")
    assert scrape.stock_and_revenue(worker.http)[product][0] == 99
    assert json.loads(scrape.get(worker.http, f"/products/{quote(product, safe='')}"))["product_id"] == product
    assert not any(b"script" in key for key in shared.redis_keys())
    report = tmp_path / "report.html"
    for said in (shared.cli("status"), shared.cli("backtest", "kafka", "--draws", 20, "--report", report)):
        assert "%2F\\n<script>[bold]\\x1b[2J" in said
    assert ("&lt;script&gt;" in report.read_text(), "<script" in report.read_text()) == (True, False)


def test_summed_counters_count_what_their_sales_add_and_never_fall():
    ledgers = {f"p{number}": ledger(number) for number in range(20)}
    sample = registry(ledgers, most=100).get_sample_value

    def charged():
        return sample("sellthrough_charged_total", {"product": "", "currency": "USD"})

    start = charged()
    assert start == pytest.approx(19 * 36.01)
    del ledgers["p0"]  # forgotten, or moved to another worker
    assert charged() == start
    del ledgers["p19"]  # which makes room for p18 to leave the sum
    assert charged() == start
    ledgers["p1"] = ledger(99)  # a new sale, which pushes p18 back in
    assert charged() == start
    ledgers["p18"].charged += 500
    ledgers["p2"].refunded = 200
    assert charged() == pytest.approx(start + 5)
    assert sample("sellthrough_summed_refunded", {"product": "", "currency": "USD"}) == 2


def test_what_summed_sales_counted_before_they_were_loaded_is_no_increase():
    figures = PartitionFigures(0, {f"p{number}": ledger(number) for number in range(20)}, 0, 0, 0, 0, loaded_ms=1_000)
    sample = build_registry(WorkerStats(), lambda: [figures], lambda: True, 100).get_sample_value
    assert sample("sellthrough_charged_total", {"product": "", "currency": "USD"}) == 0


def test_a_failed_policy_is_counted_past_the_cap_until_its_sale_is_closed():
    ledgers = {f"p{number}": ledger(number) for number in range(4)}
    ledgers["p0"].policy_error = ledgers["p1"].policy_error = ledgers["p2"].policy_error = "it raised"
    ledgers["p1"].status, ledgers["p2"].status = "paused", "closed"
    assert registry(ledgers, 0).get_sample_value("sellthrough_failed_policies", {"partition": "0"}) == 2
