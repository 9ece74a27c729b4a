"""What the console says and does when a form is confirmed, or sent again after Back."""

import html
import re
import time

import pytest

from tests.console.test_site import OPENING, browse
from tests.support.http import call
from tests.support.rig import until


@pytest.fixture(scope="module")
def console(shared):
    return shared.gateway()


def fields_of(page):
    """What a browser would send."""
    inputs = re.findall(r'<input[^>]* name="([^"]+)"[^>]* value="([^"]*)"', page)
    chosen = re.findall(r'<select[^>]* name="(\w+)"(?:(?!</select).)*?value="([^"]*)" selected', page, re.DOTALL)
    return {name: html.unescape(value) for name, value in inputs + chosen if name != "hold"}


def page_after(console, path, form=None):
    reply = browse(console, path, form)
    return (browse(console, reply.headers["Location"]) if reply.status == 303 else reply).body.decode()


def terms_form(console, product):
    """Sends the same loaded form each time that it is called, as after Back."""
    path = f"/sale/terms?product={product}"
    loaded = fields_of(page_after(console, path))
    return lambda **typed: page_after(console, path, loaded | typed)


def sale(console, product):
    return call(console, f"/v1/products/{product}?outlook=false").json


def test_a_correction_after_back_is_applied_and_a_repeat_says_that_it_changed_nothing(shared, console):
    shared.open("scarf", stock=10)
    send = terms_form(console, "scarf")
    for stock in (20, 30, 20, 10):
        assert "The terms were changed" in send(stock=stock)
        assert sale(console, "scarf")["stock"] == stock
    assert "the sale has these terms already" in send(stock=10)


def test_a_form_leaves_anothers_change_to_a_field_that_it_did_not_touch(shared, console):
    shared.open("sock", stock=10)
    mine, theirs = terms_form(console, "sock"), terms_form(console, "sock")
    theirs(stock=15)
    assert "The terms were changed" in mine(max_quantity=3)
    assert sale(console, "sock")["stock"] == 15


def test_a_change_sent_again_after_a_close_does_not_claim_success(shared, console):
    shared.open("glove", stock=10)
    send = terms_form(console, "glove")
    send(stock=20)
    call(console, "/v1/commands", {"product_id": "glove", "action": "close"})
    assert "Nothing was changed" in send(stock=20)
    assert "closed" in (page := send(stock=30)) and "The terms were changed" not in page


def test_pause_resume_and_close_say_what_they_did(shared, console):
    shared.open("boot")
    form = fields_of(page_after(console, "/sale/close?product=boot")) | {"form_id": "same"}
    for action, said, status in (
        ("pause", "was paused.", "paused"),
        ("pause", "was paused already", "paused"),
        ("resume", "was resumed", "open"),
        ("resume", "was not paused", "open"),
        ("pause", "was paused.", "paused"),
        ("close", "was closed.", "closed"),
        ("close", "was closed already", "closed"),
        ("resume", "Nothing was changed", "closed"),
    ):
        assert said in page_after(console, f"/sale/{action}?product=boot", form)
        assert sale(console, "boot")["status"] == status
    assert "was opened" not in page_after(console, "/sale?product=boot&done=open")


def test_a_correction_to_the_opening_form_becomes_a_change(console):
    form = OPENING | {"product": "cape"}
    assert "The sale was opened" in page_after(console, "/open", form)
    assert "on sale already, on these terms" in page_after(console, "/open", form)
    assert "close it first" in page_after(console, "/open", form | {"stock": "8", "form_id": "another"})
    offered = page_after(console, "/open", form | {"stock": "8", "step": ""})
    assert "The terms were changed" in page_after(console, "/sale/terms?product=cape", fields_of(offered))
    assert sale(console, "cape")["stock"] == 8


def test_going_to_a_fixed_price_names_what_is_then_charged(shared, console):
    shared.open("vest", policy="fixed", price=15, usual_price=20, max_price=40)
    first = terms_form(console, "vest")
    first(policy="adaptive", step="confirm")
    assert "will be at 15.00 USD" in first(policy="fixed")  # after Back, the form still shows that price
    send = terms_form(console, "vest")
    assert "will be at 20.00 USD" in send(policy="fixed")
    send(policy="fixed", step="confirm")
    assert shared.offer("vest", "a")["price"] == "20.00"


def test_a_commands_warnings_are_shown_before_and_after_it(console):
    form = OPENING | {"product": "fez", "currency": "HUF", "usual_price": "5000", "buyers": "", "policy": "fixed"}
    form |= {"price": "4999.50"}
    for step in ("", "confirm"):
        assert "often paid in steps" in page_after(console, "/open", form | {"step": step})
    send = terms_form(console, "fez")
    assert "shapes the forecast" in (question := send(traffic="launch")) and "Yes, change them" in question
    assert re.search('role="status">[^<]*shapes the forecast', send(traffic="launch", step="confirm"))


def test_a_sale_that_reached_its_end_can_be_postponed_but_not_one_that_the_seller_closed(shared, console):
    shared.open("gig", ends_at="2099-01-01T00:00:00Z")
    call(console, "/v1/commands", {"product_id": "gig", "action": "close"})
    shared.open("show", ends_at=time.time() + 3)
    until(lambda: "Postpone the end" in page_after(console, "/sale?product=show"))
    assert "Postpone the end" not in page_after(console, "/sale?product=gig")
    send = terms_form(console, "show")
    assert "With a later end it goes on" in send(ends_at="2099-01-01T12:00")
    assert "The terms were changed" in send(ends_at="2099-01-01T12:00", step="confirm")
    assert shared.offer("show", "a")["status"] == "offered"


def test_a_correction_is_applied_though_no_worker_has_read_the_first_change(rig):
    worker, console = rig.worker(), rig.gateway()
    rig.open("hat", stock=10)
    worker.stop()
    send = terms_form(console, "hat")
    assert "No worker has answered" in send(stock=20, max_quantity=3)
    assert "No worker has answered" in send(stock=10, max_quantity=3)
    rig.worker()
    until(lambda: rig.status("hat")["max_quantity"] == 3 and rig.status("hat")["stock"] == 10)
