"""One run of the demo on a file of known values, with its figures worked out again here."""

import math
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

import psutil
import pytest

from sellthrough.monitoring import scrape
from tests.support.rig import SELLTHROUGH, clean_env

VALUES = [whole + 0.5 for whole in range(20, 120)]
MONEY = r" +([\d,]+\.\d\d)"


class Market(NamedTuple):
    """What a product's figures are worked out from."""

    stock: int
    items_wanted: float  # visitors × conversion × the share who pay × items in an order
    usual_over_best: float


MARKETS = {
    "concert": Market(400, 3_000 * 0.3 * 0.8 * 1.95, 0.75),
    "sneakers": Market(80, 5_000 * 0.08 * 0.7, 1.15),
    "rail-pass": Market(150, 4_000 * 0.12, 0.8),
}
each_product = pytest.mark.parametrize("product", MARKETS)


class DemoRun(NamedTuple):
    """What a finished demo printed, and what it used while it was selling."""

    output: str
    children: list[psutil.Process]
    temporary_folders: list[Path]


class Row(NamedTuple):
    """One product's line in the demo's closing table."""

    sold: float
    stock: float
    revenue: float
    usual_price: float
    would_earn: float
    gain_percent: float


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    values, temporary = tmp_path_factory.mktemp("values") / "bids.csv", tmp_path_factory.mktemp("temporary")
    values.write_text("\n".join(["bid", *map(str, VALUES)]))
    process = subprocess.Popen(
        [*SELLTHROUGH, "demo", "--values", values],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=clean_env() | {"TMPDIR": str(temporary)},
    )
    output, children, folders = "", [], []
    with process:
        try:
            for line in process.stdout:
                output += line
                if "metrics http://" in line:
                    children, folders = psutil.Process(process.pid).children(recursive=True), list(temporary.iterdir())
                if line.startswith("gateway http://"):
                    assert "/v1/offers" in scrape.get(line.split("/")[2], "/openapi.json")
            assert process.wait() == 0, output
            assert "gateway http://" in output and "console http://" in output
        finally:
            process.kill()
    assert "Traceback" not in output, output
    print(output)
    return DemoRun(output, children, folders)


def row_of(demo, product):
    row = rf"^{product} +\S+ +(\d+)/(\d+){MONEY} USD{MONEY}{MONEY} +([-+]\d+)% *$"
    cells = re.search(row, demo.output, re.MULTILINE)
    assert cells, demo.output
    return Row(*(float(cell.replace(",", "")) for cell in cells.groups()))


def items_wanted(price, product):
    """The mean, at one price throughout and with no end of stock."""
    return MARKETS[product].items_wanted * sum(value >= price for value in VALUES) / len(VALUES)


def expected_revenue(price, product):
    """Chance aside."""
    return price * min(MARKETS[product].stock, items_wanted(price, product))


def best_fixed_price(product):
    return max(VALUES, key=lambda price: expected_revenue(price, product))


@each_product
def test_most_of_the_stock_sells_at_good_prices(demo, product):
    row = row_of(demo, product)
    assert row.stock == MARKETS[product].stock
    assert 0.75 * row.stock <= row.sold <= row.stock
    assert 0.7 * expected_revenue(best_fixed_price(product), product) <= row.revenue <= row.sold * max(VALUES)


def test_the_products_together_earn_more_than_at_their_usual_prices(demo):
    rows = [row_of(demo, product) for product in MARKETS]
    assert sum(row.revenue for row in rows) > sum(row.would_earn for row in rows)


@each_product
def test_the_table_agrees_with_the_last_progress_line(demo, product):
    row = row_of(demo, product)
    sold, revenue = re.findall(rf"^{product}: sold (\d+)/.* revenue ([\d.]+) USD$", demo.output, re.MULTILINE)[-1]
    assert (row.sold, row.revenue) == (int(sold), float(revenue))


@each_product
def test_the_comparison_with_the_usual_price_is_right(demo, product):
    row, market = row_of(demo, product), MARKETS[product]
    assert row.usual_price == pytest.approx(market.usual_over_best * best_fixed_price(product), rel=0.07)
    wanted = items_wanted(row.usual_price, product)
    if wanted > 1.5 * market.stock:
        assert row.would_earn == market.stock * row.usual_price
    else:
        assert row.would_earn / row.usual_price == pytest.approx(wanted, abs=3 * math.sqrt(wanted))
    assert row.gain_percent == pytest.approx(100 * (row.revenue / row.would_earn - 1), abs=0.5)


def test_the_metrics_are_checked_against_the_results_topic(demo):
    assert "equal the sums on the results topic" in demo.output


def test_no_process_or_file_is_left(demo):
    assert len(demo.children) == 4  # Kafka, Redis, the worker and the gateway
    assert not [child for child in demo.children if child.is_running()]
    assert demo.temporary_folders
    assert not list(demo.temporary_folders[0].parent.iterdir())
