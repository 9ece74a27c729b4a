from pathlib import Path

import msgspec
import pytest

from sellthrough.analysis.explain.document import document_of
from sellthrough.analysis.explain.from_journal import search_journal
from sellthrough.analysis.files.recording import Line
from sellthrough.analysis.files.text import Reading
from sellthrough.analysis.replay.selection import Selection, read_traffic
from sellthrough.cli.explain_text import sentences
from sellthrough.policies.adaptive import Adaptive
from sellthrough.sale.events import Arrival, Command, Purchase
from sellthrough.sale.revisions import current_revisions
from sellthrough.sale.rules.catalog import Catalog

TERMS = {"stock": 10, "policy": "fixed", "price": "84", "offer_ttl": 10, "repeat_window": 20, "cancel_window": 30}


class Journal:
    """All that is applied between two waits is one batch."""

    def __init__(self, terms=TERMS):
        self.catalog, self.now_ms, self.lines = Catalog(0), 1_000, [Line(revisions=current_revisions())]
        self.apply(Command("p", "open", terms=terms))

    def apply(self, event, sent_ms=None):
        answer = self.catalog.apply(event, sent_ms or self.now_ms, self.now_ms)
        self.lines.append(Line(0, self.now_ms, sent_ms or self.now_ms, event, msgspec.Raw(msgspec.json.encode(answer))))

    def arrive(self, *details):
        self.apply(Arrival("p", *details))

    def answer(self, *details):
        self.apply(Purchase("p", *details))

    def wait(self, seconds):
        self.now_ms += 1_000 * seconds
        self.catalog.advance(self.now_ms)
        self.lines.append(Line(0, self.now_ms, watermark_ms=self.now_ms))

    def histories(self, arrival_id):
        return search_journal(lambda _: iter([self.lines]), arrival_id).histories

    def explained(self, arrival_id):
        (history,) = self.histories(arrival_id)
        return document_of(history), "\n".join(sentences(history))


def followed(document):
    return [step.get("status", step["kind"]) for step in document["followed"]]


def test_what_was_known_is_as_of_the_arrival_and_not_of_its_batchs_end():
    journal = Journal(TERMS | {"buyers": 40})
    for arrival_id, action in (("a", "buy"), ("b", "reserve"), ("c", "buy"), ("d", "buy")):
        journal.arrive(arrival_id)
        journal.answer(arrival_id, action, 2)
    journal.apply(Command("p", "update", terms={"price": "99"}))
    document, text = journal.explained("c")
    known = document["known"]
    assert (known["stock_remaining"], known["held"], known["visitors"], known["visitors_expected"]) == (8, 2, 2, 40)
    assert (known["prices"], known["terms"]["price"]) == ([{"price": "84.00", "offers": 2, "sales": 2}], "84.00")
    assert known["exact"]
    assert "The buyer bought 2 items for 168.00 USD." in text


def test_a_checkout_is_told_step_by_step_with_its_reloads_and_without_repeats():
    journal = Journal()
    journal.arrive("a", "ann")
    journal.arrive("tab", "ann")
    journal.answer("a", "reserve", 11, "1")
    journal.answer("a", "reserve", 2, "2")
    journal.wait(5)
    journal.answer("a", "reserve", 3, "3")
    journal.wait(11)
    journal.answer("tab", "buy")
    document, text = journal.explained("a")
    assert followed(document) == ["reload", "over_limit", "reserved", "reserved", "cart_expired", "expired"]
    assert "renewed with 3 items for 252.00 USD" in text
    assert "(as arrival 'tab')" in text
    assert journal.explained("tab")[0]["reload_of"] == "a"


def test_an_offer_expires_unless_a_purchase_was_sent_in_time():
    journal = Journal()
    journal.arrive("a")
    journal.arrive("b")
    assert followed(journal.explained("a")[0]) == []
    journal.wait(15)
    journal.apply(Purchase("p", "b"), sent_ms=2_000)
    assert [followed(journal.explained(id)[0]) for id in "ab"] == [["offer_expired"], ["confirmed"]]


def test_previews_public_prices_and_buyers_who_ask_again_are_named():
    journal = Journal({"stock": 5, "buyers": 50, "max_price": 100, "price_interval": 60})
    journal.arrive("bot", None, False)
    journal.arrive("a", "ann")
    journal.answer("a", "decline")
    journal.arrive("b", "ann")
    assert "It was a preview" in journal.explained("bot")[1]
    assert "public price, shown to everyone and changed at most every 60 seconds" in journal.explained("a")[1]
    assert [journal.explained(id)[0]["known"]["asked_again"] for id in "ab"] == [False, True]


def test_an_id_that_was_used_again_has_a_history_for_each_offer():
    journal = Journal()
    for _ in range(2):
        for _ in range(2):
            journal.arrive("a")
            journal.answer("a")
        journal.wait(100)
    documents = list(map(document_of, journal.histories("a")))
    assert [(one["known"]["sold"], one["charged"], one["followed"][0]["repeats"]) for one in documents] == [
        (0, "84.00", 1),
        (1, "84.00", 1),
    ]


@pytest.mark.parametrize("name", ["recording-1.jsonl.gz", "recording-2.jsonl.gz", "recording-3.jsonl.gz"])
def test_orders_in_the_saved_recordings_are_explained(name):
    path = Path(__file__).parents[1] / "samples" / name

    def chunks(*products):
        return read_traffic(path, Selection(frozenset(products)), Reading()).chunks

    bought = [line.event for chunk in chunks() for line in chunk if b'"confirmed"' in bytes(line.answer)][-1]
    history = search_journal(lambda _: chunks(bought.product_id), bought.arrival_id).histories[-1]
    assert history.circumstances.is_exact
    assert "The buyer bought" in "\n".join(sentences(history))


@pytest.mark.failing_policy
@pytest.mark.parametrize("usual_price", [20, None])
def test_a_policy_that_has_failed_is_not_said_to_have_chosen_the_price(monkeypatch, usual_price):
    monkeypatch.setattr(Adaptive, "choose_price", lambda self, sale: 3_000 // (sale.buyers_seen < 2))
    journal = Journal({"stock": 9, "buyers": 9, "max_price": 40, "usual_price": usual_price, "policy": "adaptive"})
    for arrival_id in "abc":
        journal.arrive(arrival_id)
    assert "The policy adaptive gave this price" in journal.explained("a")[1]
    for document, text in map(journal.explained, "bc"):
        assert "ZeroDivisionError" in document["known"]["policy_error"] and document["known"]["policy_error"] in text
        assert "gave this price" not in text and "Why, as things stood" not in text
