"""What the answers so far say about each price, allowing for those still to come and for demand that has moved."""

from math import exp, log

from sellthrough.policies.adaptive.memory import Evidence, Memory
from sellthrough.policies.adaptive.prior import PRIOR
from sellthrough.sale.ledger import Ledger

FADING = 0.79  # evidence shrinks by exp(-FADING) over a whole sale, so that a dismissed price is tried again
ALARM = 6.2  # the log-likelihood ratio at which demand is taken to have shifted
KEPT_AFTER_ALARM = 0.0066
PRIOR_SALES = 15  # the most that one price of an earlier sale is worth
_SHIFTS = (0.5, 2.0)  # sale rates that are tested against the expected one


def inherited(ledger: Ledger) -> dict[int, Evidence]:
    """From an earlier sale, and from this one's offers under another policy."""
    by_price = {}
    for price, offers, sales in PRIOR.of(ledger.terms) or ():
        weight = min(1, PRIOR_SALES / max(1, sales))
        by_price[price] = Evidence(weight * offers, weight * sales)
    for price, tally in ledger.tallies.items():
        evidence = by_price.setdefault(price, Evidence())
        evidence.offers += tally.offers
        evidence.sales += tally.sales
    return by_price


def _typical_wait_ms(ledger: Ledger, memory: Memory, buyers: float) -> float:
    """How long buyers take to pay. Until some have, the guess must not use up much of the sale."""
    if memory.first is None:
        memory.first = ledger.clock_ms, ledger.seen
    sale_ms = (ledger.clock_ms - memory.first[0]) * buyers / max(1, ledger.seen - memory.first[1])
    return (min(ledger.terms.offer_ttl_ms / 4, 0.03 * sale_ms) + memory.waited_ms) / (1 + memory.waits)


def absorb(ledger: Ledger, memory: Memory, buyers: float) -> None:
    """Take in the offers and sales since the last plan.

    An unanswered offer becomes a refusal gradually, at the pace at which buyers pay. The rest of it is `pending`.
    """
    wait_ms, passed_ms = _typical_wait_ms(ledger, memory, buyers), max(0, ledger.clock_ms - memory.planned_ms)
    old_left = exp(-passed_ms / wait_ms) if wait_ms else 0.0
    new_left = (1 - old_left) * wait_ms / passed_ms if passed_ms else old_left
    fading = exp(-FADING * (ledger.seen - memory.planned_seen) / buyers)
    memory.planned_ms, memory.planned_seen = ledger.clock_ms, ledger.seen

    news = {}
    for price, evidence in memory.evidence.items():
        evidence.unanswered += evidence.new_offers
        pending = round(
            max(0, min(evidence.unanswered, evidence.pending * old_left + evidence.new_offers * new_left)), 2
        )
        offers, sales = evidence.pending + evidence.new_offers - pending, evidence.new_sales
        if offers or sales:
            news[price] = offers, sales
        evidence.pending, evidence.new_offers, evidence.new_sales = pending if pending > 0.05 else 0.0, 0, 0
        evidence.offers, evidence.sales = (
            round(evidence.offers * fading + offers, 3),
            round(evidence.sales * fading + sales, 3),
        )
    _watch_for_shifts(memory, news)


def _watch_for_shifts(memory: Memory, news: dict[int, tuple[float, int]]) -> None:
    """A CUSUM test each way. On an alarm, little is kept but the evidence that raised it."""
    for shift, test in zip(_SHIFTS, memory.shift_tests, strict=True):
        for price, (offers, sales) in news.items():
            before = test.since.get(price, (0.0, 0))
            test.since[price] = round(before[0] + offers, 3), before[1] + sales
            if price in memory.expected:
                mean, spread = memory.expected[price]
                doubted = min(0.99, mean + spread) if shift > 1 else max(mean / 4, mean - spread)
                test.score += sales * log(shift) - offers * log(1 + doubted * (shift - 1))
        if test.score > ALARM:
            for price, evidence in memory.evidence.items():
                recent = test.since.get(price, (0.0, 0))
                evidence.offers = recent[0] + KEPT_AFTER_ALARM * max(0, evidence.offers - recent[0])
                evidence.sales = recent[1] + KEPT_AFTER_ALARM * max(0, evidence.sales - recent[1])
            memory.shifts += 1
        if not 0 < test.score <= ALARM:
            test.score, test.since = 0.0, {}
