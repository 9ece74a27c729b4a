"""One run of the demo on a file of known values, with its figures worked out again here."""

import math
import re
import subprocess
from pathlib import Path
from typing import NamedTuple

import psutil
import pytest

from tests.support.rig import SELLTHROUGH, clean_env

VALUES = [whole + 0.5 for whole in range(20, 120)]
STOCK = {"concert": 400, "sneakers": 150, "rail-pass": 600}
BUYERS = {"concert": 5_000, "sneakers": 3_750, "rail-pass": 3_750}
MONEY = r" +([\d,]+\.\d\d)"

each_product = pytest.mark.parametrize("product", STOCK)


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
    best_price: float
    would_earn: float
    percent: float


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
            assert process.wait() == 0, output
        finally:
            process.kill()
    assert "Traceback" not in output, output
    print(output)
    return DemoRun(output, children, folders)


def row_of(demo, product):
    cells = re.search(rf"^{product} +(\d+)/(\d+){MONEY} USD{MONEY}{MONEY} +(\d+)% *$", demo.output, re.MULTILINE)
    assert cells, demo.output
    return Row(*(float(cell.replace(",", "")) for cell in cells.groups()))


def expected_revenue(price, product):
    """At one price throughout: the whole stock, less what is left when too few buyers would pay it."""
    stock, buyers = STOCK[product], BUYERS[product]
    rate = sum(value >= price for value in VALUES) / len(VALUES)
    if rate == 1:
        return price * stock

    def chance_that_exactly(willing):
        ways = math.lgamma(buyers + 1) - math.lgamma(willing + 1) - math.lgamma(buyers - willing + 1)
        return math.exp(ways + willing * math.log(rate) + (buyers - willing) * math.log(1 - rate))

    return price * (stock - sum((stock - willing) * chance_that_exactly(willing) for willing in range(stock)))


def best_fixed_price(product):
    return max(VALUES, key=lambda price: expected_revenue(price, product))


@each_product
def test_nearly_all_the_stock_sells_at_good_prices(demo, product):
    row = row_of(demo, product)
    assert row.stock == STOCK[product]
    assert 0.9 * row.stock <= row.sold <= row.stock
    assert 0.75 * expected_revenue(best_fixed_price(product), product) <= row.revenue <= row.sold * max(VALUES)


@each_product
def test_the_table_agrees_with_the_last_progress_line(demo, product):
    row = row_of(demo, product)
    sold, revenue = re.findall(rf"^{product}: sold (\d+)/.* revenue ([\d.]+) USD$", demo.output, re.MULTILINE)[-1]
    assert (row.sold, row.revenue) == (int(sold), float(revenue))


@each_product
def test_the_comparison_with_the_best_fixed_price_is_right(demo, product):
    row, price = row_of(demo, product), best_fixed_price(product)
    would_earn = expected_revenue(price, product)
    assert row.best_price == price
    assert row.would_earn == pytest.approx(would_earn, abs=0.01)
    assert row.percent == round(100 * row.revenue / would_earn)


def test_the_metrics_are_checked_against_the_results_topic(demo):
    assert "equal the sums on the results topic" in demo.output


def test_no_process_or_file_is_left(demo):
    assert len(demo.children) == 3  # Kafka, Redis and the worker
    assert not [child for child in demo.children if child.is_running()]
    assert demo.temporary_folders
    assert not list(demo.temporary_folders[0].parent.iterdir())
