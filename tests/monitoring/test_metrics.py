import json
from urllib.parse import quote

import pytest

from sellthrough.monitoring import scrape
from sellthrough.monitoring.metrics import PartitionFigures, build_registry
from sellthrough.monitoring.stats import Durations, WorkerStats
from sellthrough.sale.ledger import Ledger, Tally
from sellthrough.sale.terms import Terms
from tests.support.rig import ids


def registry(ledgers, most=10_000):
    return build_registry(WorkerStats(), lambda: [PartitionFigures(0, ledgers, 0, 0, 0, 0)], lambda: True, most)


def ledger(number, currency="USD"):
    tallies = {100: Tally(5, 4), 200: Tally(80, 16), 300: Tally(15, 0)}
    return Ledger(Terms(50, 400, 300, currency=currency), 1, number, sold=20, charged=3_601, seen=100, tallies=tallies)


def test_pace_spread_and_conversion():
    sample = registry({"hat": ledger(0)}).get_sample_value
    hat = {"product": "hat"}
    assert (sample("sellthrough_sale_progress_ratio", hat), sample("sellthrough_stock_planned", hat)) == (0.25, 12.5)
    spread = [sample("sellthrough_price_spread", hat | {"currency": "USD", "point": point}) for point in ("p10", "p90")]
    assert spread == [2, 3]
    assert sample("sellthrough_price_sales_total", hat | {"price": "2.00"}) == 16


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
