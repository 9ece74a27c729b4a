"""The outlook on the command line and on the worker's routes."""

import json
import threading

from aiohttp import ClientSession
from prometheus_client import CollectorRegistry

from sellthrough import Pricer
from sellthrough.cli.outlook_text import sentences
from sellthrough.monitoring import routes, scrape
from sellthrough.outlook import summary_with_outlook
from tests.outlook.shop import TERMS, VISITORS, finished, visit
from tests.sale.sales import opened
from tests.support.rig import ids


def test_a_finished_sale_in_sentences():
    assert sentences(finished({"policy": "fixed", "price": 50, "stock": 60}).summary()) == [
        "It has sold out.",
        "Final revenue: 3,000.00 USD.",
        "Gain over the usual price of 45.00, by the end: +300.00 USD.",
    ]


def test_a_sale_under_way_gives_intervals_and_admits_doubt():
    pricer = Pricer(**TERMS | {"policy": "adaptive", "ends_at": VISITORS, "stock": 200})
    visit(pricer, range(500))
    sell_out, revenue, gain, so_far = sentences(pricer.summary())
    assert sell_out.startswith("The chance that it sells out is")
    assert revenue.startswith("Final revenue: about") and "90% interval" in revenue
    assert gain.endswith("Cannot tell whether it is a gain or a loss.") and "so far" in so_far


def test_figures_that_share_a_reason_share_a_sentence():
    assert sentences(Pricer(stock=5, buyers=50, max_price=9).summary()) == [
        "Cannot tell the demand, when it will sell out or the final revenue: "
        "it takes 5 orders, and the sale has had 0.",
        "Cannot tell the gain by the end or the gain so far: the sale has no usual_price to compare with.",
    ]


def test_one_sale_has_its_outlook_everywhere_and_lists_have_none(shared):
    shared.open("scarf", stock=6, policy="fixed", price=50, usual_price=45, buyers=100)
    shared.crowd("scarf", ids(20))
    assert [shared.buy("scarf", id)["status"] for id in ids(6)] == ["confirmed"] * 6
    address, outlook = shared.workers[0].http, shared.status("scarf")["outlook"]
    assert outlook["gain"]["estimate"] == "30.00"
    assert json.loads(scrape.get(address, "/products/scarf"))["outlook"] == outlook
    said = shared.cli("status", "scarf")
    assert "visitors who would order" in said and "by the end: +30.00 USD." in said
    for listed in (shared.cli("status", "--json"), scrape.get(address, "/products")):
        assert ["outlook" in sale for sale in json.loads(listed)] == [False]


class OneSale:
    unready = unhealthy = staticmethod(lambda: None)

    async def ledgers(self, product_id):
        return {"p": opened().sales["p"].ledger}


async def test_the_route_works_out_the_outlook_off_the_event_loop(monkeypatch):
    threads = []

    def watched(*arguments):
        threads.append(threading.current_thread())
        return summary_with_outlook(*arguments)

    monkeypatch.setattr(routes, "summary_with_outlook", watched)
    async with routes.serve("127.0.0.1", 0, CollectorRegistry(), OneSale()) as address, ClientSession() as session:
        for path in ("/products", "/metrics", "/products/p"):
            async with session.get(f"http://{address}{path}") as response:
                assert response.status == 200
    assert len(threads) == 1 and threads[0] is not threading.current_thread()
