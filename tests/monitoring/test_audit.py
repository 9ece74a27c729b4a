"""Each of the auditor's checks can fail."""

import json
import random

import msgspec
import pytest

from sellthrough.monitoring.audit.auditor import Auditor
from sellthrough.sale.events.decoding import DECODERS
from sellthrough.sale.money import to_decimal
from sellthrough.sale.rules.catalog import Catalog

OPEN = {"arrival_id": None, "action": "open", "command_id": "c", "status": "applied", "sale": 1, "stock": 1}
OFFER = {"arrival_id": "a", "status": "offered", "price": "5.00", "expires_at": "1970-01-01T00:05:00Z"}
BUY = {"arrival_id": "a", "action": "buy", "status": "confirmed", "price": "5.00", "sale": 1}
B = {"arrival_id": "b"}


def faults_of(auditor):
    auditor.finish()
    return [*auditor.findings.counts, *(["unanswered"] if auditor.unanswered() else [])]


def judged(*answers, apart_ms=1):
    auditor = Auditor(whole=True)
    inputs = {
        "commands": {"action": "open", "command_id": "c", "stock": 1},
        "arrivals": {"arrival_id": "a"},
        "purchases": {"arrival_id": "a"},
    }
    for name, event in inputs.items():
        auditor.input(name, (name, 0, 0), 0, json.dumps({"product_id": "p", **event}).encode())
    for number, answer in enumerate(answers):
        name = "results" if "action" in answer else "offers"
        auditor.output(name, number * apart_ms, json.dumps({"product_id": "p", **answer}).encode())
    return faults_of(auditor)


def test_identical_repeats_and_a_resold_cancellation_pass():
    cancel = BUY | {"action": "cancel", "status": "cancelled"}
    assert not judged(OPEN, OFFER, OFFER, OFFER | B, BUY, cancel, BUY | B, BUY, OPEN)


def test_an_id_may_be_used_again_after_the_repeat_window():
    assert not judged(OPEN, OFFER, OFFER | {"price": "4.00"}, BUY | {"price": "4.00"}, apart_ms=700_000)


@pytest.mark.parametrize(
    ("answers", "fault"),
    [
        ([OPEN, OFFER], "unanswered"),
        ([OPEN, OFFER, OFFER | {"price": "4.00"}, BUY], "two different offers"),
        ([OPEN, OFFER, BUY, BUY | {"status": "sold_out"}], "two different results"),
        ([OPEN, OFFER, OFFER | B, BUY, BUY | B], "oversold"),
        ([OPEN | {"stock": 2}, OFFER, BUY], "more stock than it was given"),
        ([OPEN, OFFER, BUY | {"price": "6.00"}], "not the price offered"),
        ([OPEN, OFFER, BUY | {"status": "expired"}], "timely purchase"),
        ([OPEN, OFFER, BUY | {"status": "unknown_offer"}], "forgotten"),
        ([OPEN, OFFER, BUY, BUY | B], "has no offer"),
        ([OPEN, OFFER, BUY, OFFER | B, BUY | B | {"action": "cancel", "status": "cancelled"}], "refund has no"),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_a_broken_promise_is_found(answers, fault):
    (finding,) = judged(*answers)
    assert fault in finding


CART_ENDS_MS = 360_000  # a minute after the offer


class Topics:
    """The records of one product, in which arrival "a" is offered 5.00."""

    def __init__(self, stock=5):
        self.inputs, self.outputs = [], []
        self.command("open", "c", stock=stock)
        self.outputs.append((0, OFFER))

    def command(self, action, id, sale=1, shown=None, **terms):
        command = {"action": action, "command_id": id}
        self.inputs.append(("commands", 0, command | terms))
        self.outputs.append((0, OPEN | command | {"sale": sale, "stock": shown or terms["stock"]}))
        return self

    def ask(self, action, attempt_id=None, at_ms=0, **fields):
        self.inputs.append(
            ("purchases", at_ms, {"arrival_id": "a", "action": action, "attempt_id": attempt_id} | fields)
        )
        return self

    def answer(self, status, quantity=None, at_ms=1, **fields):
        """The result of the latest purchase event."""
        asked = next(event for name, _, event in reversed(self.inputs) if name == "purchases")
        result = BUY | {name: asked[name] for name in ("action", "attempt_id")}
        result |= {"status": status, "quantity": quantity, "total": quantity and f"{5 * quantity}.00"}
        result |= {"restock": asked.get("restock", True), "expires_at": "1970-01-01T00:06:00Z"}
        self.outputs.append((at_ms, result | fields))
        return self

    def answer_as_first_release(self, action, status):
        self.outputs.append((1, BUY | {"action": action, "status": status}))
        return self

    def cart(self, quantity):
        return self.ask("reserve", quantity=quantity).answer("reserved", quantity)

    def order(self, quantity, attempt_id=None):
        return self.ask("buy", attempt_id, quantity=quantity).answer("confirmed", quantity)

    def refund(self, quantity, attempt_id=None, **fields):
        return self.ask("cancel", attempt_id, quantity=quantity, **fields).answer("cancelled", quantity)

    def reopen(self):
        return self.command("close", "end", shown=5).command("open", "again", sale=2, stock=5)

    def audited(self, whole=True):
        auditor = Auditor(whole)
        for offset, (name, at_ms, event) in enumerate(self.inputs):
            auditor.input(name, (name, 0, offset), at_ms, json.dumps({"product_id": "p", **event}).encode())
        for at_ms, answer in self.outputs:
            name = "results" if "action" in answer else "offers"
            auditor.output(name, at_ms, json.dumps({"product_id": "p", **answer}).encode())
        return auditor


BROKEN_CHECKOUTS = {
    "a second attempt is ignored": (Topics().order(1, "x").ask("buy", "y"), "unanswered"),
    "a repeat differs": (Topics().order(2, "x").answer("already_bought"), "two different results"),
    "one order exceeds the stock": (Topics().order(6), "oversold"),
    "a damaged item is resold": (Topics().order(5).refund(5, restock=False).order(1, "y"), "oversold"),
    "a cart has another price": (Topics().ask("reserve").answer("reserved", 1, price="6.00"), "not the price offered"),
    "two cost as much as one": (Topics().ask("buy", quantity=2).answer("confirmed", 2, total="5.00"), "a total is not"),
    "fewer are confirmed": (Topics().ask("buy", quantity=4).answer("confirmed", 1), "quantity is not"),
    "more are reserved": (Topics().ask("reserve").answer("reserved", 2), "quantity is not"),
    "the cart's size is ignored": (Topics().cart(3).ask("buy").answer("confirmed", 1), "quantity is not"),
    "a bad quantity sells": (Topics().ask("buy", quantity="two").answer("confirmed", 1), "quantity is not"),
    "a whole refund is partial": (Topics().order(3).ask("cancel").answer("cancelled", 1), "quantity is not"),
    "no items are confirmed": (Topics().order(1).answer("confirmed", 0), "not a worker's"),
    "restock is ignored": (
        Topics().order(1).ask("cancel", restock=False).answer("cancelled", 1, restock=True),
        "restock is not",
    ),
    "two orders stand": (Topics().order(1, "x").order(1, "y"), "second order"),
    "a cart joins a partly refunded order": (Topics().order(2).refund(1).cart(1), "second order"),
    "a cart is sold out": (Topics().cart(2).ask("buy").answer("sold_out"), "what was reserved"),
    "a part of a cart is over the limit": (
        Topics().cart(2).ask("buy", quantity=1).answer("over_limit"),
        "what was reserved",
    ),
    "a cart expires with its offer": (
        Topics().cart(2).ask("buy", at_ms=CART_ENDS_MS).answer("expired"),
        "what was reserved",
    ),
    "a long cart is forgotten": (
        Topics()
        .ask("reserve")
        .answer("reserved", 1, expires_at="1970-01-01T01:00:00Z")
        .ask("buy")
        .answer("unknown_offer", at_ms=700_000),
        "forgotten",
    ),
    "refunds add up to too much": (Topics().order(3).refund(2, "x").refund(2, "y"), "above what was charged"),
    "a damaged item raises the next sale's stock": (
        Topics().order(2).reopen().refund(2, restock=False).command("pause", "p", sale=2, shown=7),
        "more stock than it was given",
    ),
}


@pytest.mark.parametrize(("topics", "fault"), BROKEN_CHECKOUTS.values(), ids=BROKEN_CHECKOUTS)
def test_a_broken_checkout_is_reported(topics, fault):
    (finding,) = faults_of(topics.audited())
    assert fault in finding


SOUND_CHECKOUTS = {
    "a purchase is delivered again after its refund": (
        Topics().order(2).refund(2).order(2).order(1, "y"),
        (4, 5),
    ),
    "a repeat asks for another quantity": (Topics().ask("buy", quantity=4).order(2), (3, 10)),
    "a late buy has a timely copy": (
        Topics().cart(2).ask("buy", at_ms=CART_ENDS_MS + 1).ask("buy").answer("expired"),
        (5, 0),
    ),
    "a buy wants more than its cart": (Topics().cart(2).ask("buy", quantity=6).answer("sold_out"), (5, 0)),
    "a buy follows a decline": (
        Topics().cart(2).ask("decline").answer("declined").ask("buy").answer("declined"),
        (5, 0),
    ),
    "some refunds are not restocked": (Topics().order(4).refund(1, "x").refund(2, "y", restock=False), (2, 5)),
    "an earlier sale's items come back": (
        Topics().order(2).reopen().refund(2).command("pause", "p", sale=2, shown=7),
        (7, 0),
    ),
    "the first release ignores the later fields": (
        Topics()
        .ask("buy", "x", quantity=4)
        .ask("buy", "y", quantity="two")
        .answer_as_first_release("buy", "confirmed"),
        (4, 5),
    ),
    "the first release restocks its own sale": (
        Topics().order(1).ask("cancel", restock=False).answer_as_first_release("cancel", "cancelled"),
        (5, 0),
    ),
    "the first release does not restock a later sale": (
        Topics().order(1).reopen().ask("cancel").answer_as_first_release("cancel", "cancelled"),
        (5, 0),
    ),
}


@pytest.mark.parametrize(("topics", "totals"), SOUND_CHECKOUTS.values(), ids=SOUND_CHECKOUTS)
def test_a_sound_checkout_passes_with_its_totals(topics, totals):
    auditor = topics.audited()
    assert (faults_of(auditor), auditor.totals()) == ([], {"p": totals})


def test_a_command_without_an_id_delivered_again_does_not_undo_a_return():
    topics = Topics().order(2).reopen().command("pause", None, sale=2, shown=5).refund(2)
    topics.outputs += topics.outputs[-2:]
    assert topics.audited().totals() == {"p": (7, 0)}


def test_a_refund_whose_purchase_retention_deleted_passes():
    assert not faults_of(Topics().refund(2).audited(whole=False))


def test_a_copy_sent_since_the_audit_began_may_be_the_one_decided():
    auditor = Topics().ask("buy", quantity=4).audited()
    event = {"product_id": "p", "arrival_id": "a", "quantity": 1}
    auditor.later_input("purchases", 1, json.dumps(event).encode())
    auditor.output("results", 2, json.dumps(BUY | event | {"total": "5.00"}).encode())
    assert not faults_of(auditor)


def audit_of_a_lax_sale(stated, actual, events):
    """The command on the topic has the `stated` terms, and the sale ran on the `actual` ones."""
    catalog, auditor, outputs = Catalog(), Auditor(whole=True), []
    opening = {"action": "open", "command_id": "c", "stock": 99, "policy": "fixed", "price": 5, "max_price": 9}
    for step, (name, event, applied) in enumerate([("commands", opening | stated, opening | actual), *events]):
        on_topic, as_applied = (json.dumps({"product_id": "p", **it}).encode() for it in (event, applied or event))
        auditor.input(name, (name, 0, step), step, on_topic)
        answer = catalog.apply(DECODERS[name].one(as_applied), step, step)
        outputs.append(("offers" if name == "arrivals" else "results", step, msgspec.json.encode(answer)))
    for output in outputs:
        auditor.output(*output)
    return faults_of(auditor)


def visit(arrival_id, action=None, quantity=None, as_applied=None):
    arrival = "arrivals", {"arrival_id": arrival_id, "buyer_id": "ann"}, as_applied
    purchase = "purchases", {"arrival_id": arrival_id, "action": action, "quantity": quantity}, None
    return [arrival, purchase] if action else [arrival]


@pytest.mark.parametrize("action", ["buy", "reserve"])
@pytest.mark.parametrize(
    ("limit", "faults"),
    [
        ({"max_per_buyer": 5}, []),
        ({"max_per_buyer": 4}, ["a buyer has more than max_per_buyer"]),
        ({"max_quantity": 2}, ["an order is above max_quantity"]),
    ],
)
def test_a_limit_that_the_sale_did_not_keep_is_a_fault(action, limit, faults):
    assert audit_of_a_lax_sale(limit, {}, [*visit("a", action, 2), *visit("b", "buy", 3)]) == faults


@pytest.mark.parametrize(("action", "faults"), [(None, ["a buyer with an open offer got another price"]), ("buy", [])])
def test_a_second_price_for_a_buyers_open_offer_is_a_fault(action, faults):
    events = [*visit("a", action), ("commands", {"action": "update", "price": 7}, None)]
    assert audit_of_a_lax_sale({}, {}, [*events, *visit("b", "buy", as_applied={"arrival_id": "b"})]) == faults


def random_input(draw, step):
    """Few ids, so that repeats, reloads and second attempts are common."""
    arrival_id = f"a{max(0, step // 8 - int(draw.expovariate(0.4)))}"
    if step == 0 or draw.random() < 0.05:
        terms = {"stock": 12, "buyers": 50, "max_price": 9, "offer_ttl": 6, "cart_ttl": 3, "hold": draw.random() < 0.5}
        opening = {"action": "open", "max_per_buyer": draw.choice([2, 5]), "repeat_window": 3_600, **terms}
        commands = [opening, opening, {"action": "close"}, {"action": "update", "add_stock": 4}]
        return "commands", (draw.choice(commands) if step else opening) | {"command_id": f"c{step}"}
    if draw.random() < 0.25:
        usual_buyer = [None, "ann", "bob"][int(arrival_id[1:]) // 3 % 3]  # a copy seldom names another
        buyer_id = usual_buyer if draw.random() < 0.9 else draw.choice([None, "ann", "bob"])
        return "arrivals", {"arrival_id": arrival_id, "buyer_id": buyer_id, "learn": int(arrival_id[1:]) % 7 > 0}
    return "purchases", {
        "arrival_id": arrival_id,
        "action": draw.choice(["reserve", "reserve", "buy", "buy", "cancel", "cancel", "decline"]),
        "attempt_id": draw.choice([None, "x", "y", "z"]),
        "quantity": draw.choice([None, None, 1, 2, 4]),
        "restock": draw.random() < 0.7,
    }


@pytest.mark.parametrize("seed", range(20))
def test_random_checkouts_of_a_real_sale_raise_no_alarm(seed):
    draw, catalog, auditor, outputs, now_ms = random.Random(seed), Catalog(), Auditor(whole=True), [], 10**6
    for step in range(1_500):
        now_ms += draw.randint(1, 400)
        catalog.advance(now_ms - 1_000)
        name, event = random_input(draw, step)
        value, at_ms = json.dumps({"product_id": "p", **event}).encode(), now_ms - draw.randint(0, 1_000)
        auditor.input(name, (name, 0, step), at_ms, value)
        answer = catalog.apply(DECODERS[name].one(value), at_ms, now_ms)
        outputs.append(("offers" if name == "arrivals" else "results", now_ms, msgspec.json.encode(answer)))
        if draw.random() < 0.03:
            outputs += outputs[-5:]
    for output in sorted(outputs, key=lambda output: output[0]):
        auditor.output(*output)
    auditor.finish()
    assert (dict(auditor.findings.examples), auditor.unanswered()) == ({}, [])
    ledger = catalog.sales["p"].ledger
    assert auditor.totals() == {"p": (ledger.remaining, to_decimal(ledger.revenue, "USD"))}


def test_the_command_fails_on_a_missing_answer_and_on_other_totals(rig):
    worker = rig.worker()
    rig.open("hat")
    rig.offer("hat", "a")
    assert "totals agree: 1" in rig.cli("audit", "--worker", worker.http)
    worker.stop()
    key = f"sellthrough:{rig.cluster.prefix}:{rig.home('hat')}:sales"
    rig.redis.hset(key, "hat", json.dumps(json.loads(rig.redis.hget(key, "hat")) | {"stock": {"total": 10, "sold": 1}}))
    rig.send("purchases", {"product_id": "hat", "arrival_id": "a"})
    rig.flush()
    faults = json.loads(rig.cli("audit", "--wait", 0, "--json", status=1))["faults"]
    assert faults == {"an input has no answer": 1, "totals differ from Redis": 1}


def test_a_dead_letter_does_not_use_up_the_result_of_another_command_without_an_id():
    auditor, command = Auditor(whole=True), {"product_id": "p", "action": "pause"}
    for offset in range(3):  # one that was read, one that was not, and that one resent
        auditor.input("commands", ("commands", 0, offset), 0, json.dumps(command).encode())
    auditor.output("dead-letters", 0, b'{"topic": "commands", "partition": 0, "offset": 1}')
    for at_ms in (1, 2):
        result = command | {"arrival_id": None, "command_id": None, "status": "refused"}
        auditor.output("results", at_ms, json.dumps(result).encode())
    assert not faults_of(auditor)
