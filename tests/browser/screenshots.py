"""Pictures of every page of the console and of both reports: narrow and wide, light and dark, empty and full.

`one-sale-1440-light-top.png` among them is the README's, once its margins are cut off.
"""

import argparse
import asyncio
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from sellthrough.analysis.simulation.demo_products import PRODUCTS
from sellthrough.client.connection import Connection
from sellthrough.streams.tools.traffic import Crowd
from tests.browser.chromium import DESKTOP, PHONE, chromium, sign_in
from tests.support.http import TOKENS
from tests.support.rig import Rig, own_servers

SALE_S = 45
SHOWN_AFTER = 0.6  # of the visitors


async def sell(rig):
    """The demo's products, each to the first part of a steady crowd."""
    crowds = []
    for seed, (name, product) in enumerate(PRODUCTS.items()):
        market, terms = product.sale(None)
        terms |= {"buyers": market.arrivals, "traffic": "steady", "offer_ttl": 5, "ends_at": None}
        assert rig.command(name, "open", **terms)["status"] == "applied"
        visitors, rate = round(SHOWN_AFTER * market.arrivals), market.arrivals / SALE_S
        crowds.append(Crowd(name, market.demand, visitors, rate, market.delay_s, seed, market.habits))
    async with Connection(rig.cluster) as connection:
        await asyncio.gather(*(crowd.run(connection) for crowd in crowds))


def take_all(page, rig, folder):
    def shoot(name):
        for size in (PHONE, DESKTOP):
            for scheme in ("dark", "light"):
                page.set_viewport_size(size)
                page.emulate_media(color_scheme=scheme)
                page.screenshot(path=folder / f"{name}-{size['width']}-{scheme}.png", full_page=True)

    def visit(name, path, once_shown=None):
        page.goto(gateway.url + path)
        if once_shown:
            page.locator(once_shown).first.wait_for()
        shoot(name)

    def press(name, button):
        page.get_by_role("button", name=button).click()
        page.wait_for_load_state()
        shoot(name)

    worker, gateway = rig.worker(), rig.gateway(env=TOKENS)
    visit("sign-in", "/")
    sign_in(page)
    visit("all-sales-empty", "/")
    visit("open", "/open")
    for name, text in {"product": "winter-coat", "stock": "many", "usual_price": "89", "buyers": "4000"}.items():
        page.fill(f"#{name}", text)
    press("open-errors", "Preview")
    page.fill("#stock", "120")
    press("preview", "Preview")
    page.get_by_role("button", name="Open this sale").click()
    visit("one-sale-empty", "/sale?product=winter-coat", "text=No visitor has had a price yet")
    visit("order-empty", "/order")

    rig.open("gift-card <b>50</b> for the long winter evenings, in a box", policy="fixed", price=50, currency="EUR")
    rig.open("scarf", usual_price=25)
    rig.command("scarf", "pause")
    page.goto("about:blank")
    with ThreadPoolExecutor(1) as thread:  # Playwright has this thread's loop
        thread.submit(asyncio.run, sell(rig)).result()
    visit("one-sale", "/sale?product=concert", "figure")
    page.screenshot(path=folder / "one-sale-1440-light-top.png")
    order = page.locator("#orders tbody a").first.get_attribute("href")
    visit("order", order)
    visit("all-sales", "/", ".sales td >> text=/likely|either/")
    visit("terms", "/sale/terms?product=concert")
    page.get_by_text("How prices are chosen").click()
    page.fill("#max_step", "0.2")
    press("confirm-terms", "Save changes")
    visit("confirm-close", "/sale/close?product=concert")
    visit("error", "/sale?product=none")
    worker.stop()
    visit("no-worker", "/")

    rig.cli("simulate", "--usual-price=40", "--runs=10", "--traffic=launch", f"--report={folder}/simulate.html")
    rig.cli("backtest", "kafka", "--product=concert", "--draws=20", f"--report={folder}/backtest.html")
    rig.cli("simulate", "--runs=2", "--conversion=0.000001", f"--report={folder}/simulate-empty.html")
    for report in sorted(folder.glob("*.html")):
        page.goto(report.as_uri())
        shoot(f"report-{report.stem}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    with own_servers() as servers, Rig(servers, servers.folder) as rig, chromium() as browser:
        take_all(browser.new_page(), rig, folder)


if __name__ == "__main__":
    main()
