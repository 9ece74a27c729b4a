"""Simulated buyers on real servers: how many want the item, when they come, and what the usual price would earn."""

import asyncio
import re
import time

import numpy as np

from sellthrough.analysis.simulation.demand import Demand
from sellthrough.client.connection import Connection
from sellthrough.sale.terms.reading import opening_terms
from sellthrough.streams.tools.traffic import Crowd


def test_traffic_says_what_the_same_buyers_would_have_paid_at_the_usual_price(shared, tmp_path):
    """A buyer who wants the item would pay 40, so the same ones buy at both prices."""
    (values := tmp_path / "values.csv").write_text("value\n40\n40\n")
    shared.open("scarf", policy="fixed", price=36, usual_price=30, stock=400)
    flags = ["--buyers", 400, "--rate", 400, "--delay", 0, "--conversion", 0.25, "--values", values]
    said = shared.cli("traffic", "scarf", *flags)
    sold = shared.status("scarf")["sold"]
    assert 70 < sold < 130
    assert f"paid: {36 * sold}.00 USD" in said
    assert f"at the usual price, 30.00, the same buyers would have paid: {30 * sold}.00 USD" in said


def test_the_usual_price_gets_only_the_stock_that_was_left(shared, tmp_path):
    (values := tmp_path / "values.csv").write_text("value\n40\n40\n")
    shared.open("glove", policy="fixed", price=36, usual_price=30, stock=5)
    flags = ["--buyers", 3, "--delay", 0, "--values", values]
    paid = [re.findall(r"paid: (\S+)", shared.cli("traffic", "glove", *flags)) for _ in range(2)]
    assert paid == [["108.00", "90.00"], ["72.00", "60.00"]]


def test_few_of_a_last_minute_crowd_have_come_by_half_time(shared):
    """One in eight are due by then, against half of a steady crowd. A slow machine only makes them fewer."""
    shared.open("late", policy="fixed", price=1, stock=200)
    crowd = Crowd("late", Demand("alike", np.array([1.0])), buyers=200, rate=100, delay_s=0, shape="last-minute")

    async def half_time():
        async with Connection(shared.cluster) as connection:
            started = time.time()
            await crowd.run(connection)
        return started + 1

    ending_early = opening_terms({"stock": 200, "usual_price": 1, "ends_at": round(asyncio.run(half_time()), 3)})
    assert crowd.paid == 200
    assert crowd.revenue_at_usual_price(ending_early, stock=200) < 50
