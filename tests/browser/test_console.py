"""The console and the reports, in headless Chromium."""

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.browser.chromium import DESKTOP, PHONE, sign_in
from tests.support.rig import ids, run_cli

expect.set_options(timeout=30_000)
MARKUP = "../<img src=x onerror=alert(1)>\"'&" + "long" * 30


def assert_usable(page):
    """No serious finding by axe, and nothing wider than the screen: on a dark phone and on a light desktop."""
    for size, scheme in ((PHONE, "dark"), (DESKTOP, "light")):
        page.set_viewport_size(size)
        page.emulate_media(color_scheme=scheme)
        violations = Axe().run(page).response["violations"]
        assert [it for it in violations if it["impact"] in ("serious", "critical")] == []
        assert page.evaluate("document.documentElement.scrollWidth") <= size["width"]


def press(page, name):
    page.get_by_role("main").get_by_role("button", name=name).or_(
        page.get_by_role("main").get_by_role("link", name=name)
    ).click()


def test_a_seller_signs_in_opens_a_sale_watches_it_changes_it_finds_an_order_and_closes_it(shared, gateway, page):
    page.goto(gateway.url)
    assert_usable(page)
    sign_in(page)
    expect(page.get_by_text("No sales yet")).to_be_visible()
    assert "session" not in page.evaluate("document.cookie")

    press(page, "Open a sale")
    typed = {"Product id": "coat", "Stock": "40", "Usual price": "80", "Visitors expected": "200", "Lowest price": "90"}
    for label, text in typed.items():
        page.get_by_role("textbox", name=label, exact=True).fill(text)
    page.fill("#ends_at", "2099-07-01T12:00")
    press(page, "Preview")
    expect(page.locator("#usual_price-error")).to_contain_text("is outside “Lowest price” 90.00")
    assert_usable(page)
    page.fill("#min_price", "")
    press(page, "Preview")
    expect(page.get_by_role("row", name="Your usual price is about right")).to_contain_text("%")
    assert_usable(page)
    press(page, "Open this sale")
    expect(page.get_by_text("The sale was opened.")).to_be_visible()
    page.go_back()
    press(page, "Open this sale")  # which does no harm

    offers = shared.crowd("coat", ids(30))
    shared.buy_all("coat", ids(8))
    for id in ids(22, start=8):
        shared.buy("coat", id, "decline")
    expect(page.locator("#figures")).to_contain_text("8 of 40")  # with no reload
    expect(page.locator("#price-reason")).to_contain_text("The price is")
    expect(page.locator("figure")).to_have_count(3)
    page.get_by_text("Offers and orders at each price").click()
    shared.buy("coat", "a0", "cancel")
    expect(page.locator("#figures")).to_contain_text("7 of 40")
    expect(page.locator("#counts")).to_have_attribute("open", "")
    assert_usable(page)

    press(page, "Change terms")
    page.fill("#stock", "45")
    press(page, "Save changes")
    expect(page.locator("#figures")).to_contain_text("7 of 45")
    press(page, "Change terms")
    page.get_by_text("How prices are chosen").click()
    page.fill("#price_ending", "0.99")
    press(page, "Save changes")
    expect(page.get_by_text("not removed from this sale")).to_be_visible()
    press(page, "Yes, change them")
    press(page, "Pause")
    expect(page.locator("#heading")).to_contain_text("Paused")
    assert shared.offer("coat", "while paused")["status"] == "paused"
    press(page, "Resume")
    expect(page.locator("#heading")).to_contain_text("Selling")
    assert shared.offer("coat", "after")["price"].endswith(".99")

    press(page, "Find an order of this sale")
    page.get_by_label("Arrival id").fill("a3 ")
    press(page, "Find")
    expect(page.locator("#order")).to_contain_text(f"Total{offers[3]['price']} USD")
    assert_usable(page)

    press(page, "coat")
    press(page, "Close sale")
    expect(page.get_by_text("This cannot be undone.")).to_be_visible()
    assert_usable(page)
    press(page, "Yes, close it for good")
    expect(page.locator("#heading")).to_contain_text("Closed")
    sale = shared.status("coat")
    assert (sale["status"], sale["stock"], sale["ends_at"]) == ("closed", 45, "2099-07-01T10:00:00.000Z")
    page.get_by_role("button", name="Sign out").click()
    page.goto(gateway.url)
    expect(page.get_by_label("Seller's token")).to_be_visible()


def test_ids_that_hold_markup_stay_text_and_the_list_is_searched_as_one_types(shared, gateway, page):
    shared.open("plain")
    shared.open(MARKUP)
    shared.offer(MARKUP, MARKUP)
    shared.buy(MARKUP, MARKUP)
    page.goto(gateway.url)
    sign_in(page)
    expect(page.get_by_role("link", name="plain")).to_be_visible()
    page.get_by_role("searchbox").fill("<IMG")
    expect(page.locator(".sales tbody a")).to_have_text([MARKUP])
    assert_usable(page)
    page.locator(".sales tbody a").click()
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    page.locator("#orders tbody a").click()
    expect(page.locator("#order h2")).to_have_text(MARKUP)
    assert_usable(page)
    assert page.locator("img").count() == 0


def test_a_report_fits_a_phone_and_fetches_nothing(page, tmp_path):
    report, requests = tmp_path / "report.html", []
    run_cli("simulate", "--usual-price=40", "--runs=2", "--buyers=200", "--stock=20", f"--report={report}")
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report.as_uri())
    expect(page.get_by_role("heading", level=3)).to_have_text(["Revenue", "Prices charged", "What was assumed"])
    assert_usable(page)
    assert requests == [report.as_uri()]
