"""An arrival's history from the journal or a recording of it.

The journal has a sale's state only between batches, so the events before the arrival are applied to it again.
"""

from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, field

from sellthrough.analysis.answers import read_offer, read_result
from sellthrough.analysis.explain.history import Circumstances, OfferHistory, Step
from sellthrough.analysis.files.recording import Line
from sellthrough.analysis.replay.older_rules import RecordedCatalog
from sellthrough.analysis.replay.verify import OlderPrices, recompute
from sellthrough.sale.events import Arrival, Purchase
from sellthrough.sale.policy import POLICIES
from sellthrough.sale.remembered.offers import OfferState

# One product's lines, from a state at the given time or before it. It is called once for each pass.
Journal = Callable[[int], Iterator[list[Line]]]


@dataclass
class JournalFindings:
    """`histories` has the offers that were made within the journal. The rest is what it has of earlier ones."""

    starts_ms: int | None = None
    starts_midway: bool = False
    watermark_ms: int = 0
    histories: list[OfferHistory] = field(default_factory=list)
    earlier_results: list[tuple[int, bytes]] = field(default_factory=list)
    remembered: tuple[OfferState, OfferState] | None = None  # at its start: the arrival, and the offer that it shows


def search_journal(journal: Journal, arrival_id: str) -> JournalFindings:
    findings, arrivals = JournalFindings(), list[Line]()
    named: OfferState | None = None
    with_orders: dict[str, OfferState] = {}  # offers that were settled under this id, as a reload of them
    watermarks: dict[int, int] = {}
    partition, last_answer = None, None
    for chunk in journal(0):
        for line in chunk:
            if findings.starts_ms is None:
                findings.starts_ms = line.now_ms
            if line.watermark_ms is not None:
                watermarks[line.partition] = line.watermark_ms
            if line.state:
                findings.starts_midway |= bool(line.state.sales)
                for state in line.state.offers:  # the newest version of each comes first
                    if state.arrival_id == arrival_id and named is None:
                        named, partition, last_answer = state, line.partition, state.answer()
                    elif state.settled_by == arrival_id:
                        with_orders.setdefault(state.arrival_id, state)
            event = line.event
            if isinstance(event, Arrival) and event.arrival_id == arrival_id:
                if (answer := read_offer(line.answer)) != last_answer:
                    arrivals.append(line)
                last_answer = answer
            elif isinstance(event, Purchase) and event.arrival_id == arrival_id and not arrivals:
                findings.earlier_results.append((line.now_ms, bytes(line.answer)))
    if named:
        findings.remembered = named, with_orders.get(named.first_id or "", named)
    findings.watermark_ms = watermarks.get(partition or 0, 0)
    findings.histories = [_history_of(arrival, journal(arrival.now_ms)) for arrival in arrivals]
    return findings


def _history_of(target: Line, chunks: Iterator[list[Line]]) -> OfferHistory:
    arrival, offer = target.event, read_offer(target.answer)
    assert isinstance(arrival, Arrival)
    history = OfferHistory(offer, target.now_ms, arrival)
    catalog, older, is_exact = RecordedCatalog(), OlderPrices(), True
    lines = (line for chunk in chunks for line in chunk if line.partition == target.partition)
    for line in lines:
        if line.now_ms == target.now_ms and line.event == arrival and bytes(line.answer) == bytes(target.answer):
            break
        is_exact &= recompute(catalog, line, older) is None
    else:
        return history  # the journal was trimmed between the two passes

    sale = catalog.sales.get(arrival.product_id)
    ledger = deepcopy(sale.ledger) if sale else None
    is_exact &= recompute(catalog, target, older) is None
    state = catalog.offers.find(arrival.product_id, arrival.arrival_id)
    assert state is not None
    history.reload_of = state.first_id
    if sale and ledger and ledger.terms.policy in POLICIES:  # one that is missing here would seem to have failed
        is_own_offer = offer.status == "offered" and state.first_id is None
        asked_again = is_own_offer and arrival.learn and sale.ledger.seen == ledger.seen
        history.circumstances = Circumstances(ledger, asked_again, is_exact, sale.ledger.policy_error)
    _follow(history, state, lines, catalog, older)
    return history


def _follow(
    history: OfferHistory, own: OfferState, lines: Iterator[Line], catalog: RecordedCatalog, older: OlderPrices
) -> None:
    """Add the steps under every arrival id that shows this offer, until the id gets another."""
    first_id, watermark_ms = own.first_id or own.arrival_id, 0
    answers = {
        state.arrival_id: state.answer()
        for state in catalog.offers.unpacked.values()
        if first_id in (state.arrival_id, state.first_id)
        and (state.product_id, state.price) == (own.product_id, own.price)
        and (state.expires_ms == own.expires_ms or state.shares_cart or own.shares_cart)
    }
    if history.offer:
        answers[own.arrival_id] = history.offer
    for line in lines:
        event, watermark_ms = line.event, line.watermark_ms or watermark_ms
        first = catalog.offers.find(own.product_id, first_id)
        can_be_reloaded = own.buyer_id is not None and line.now_ms <= (first or own).price_lasts_until_ms
        if can_be_reloaded:
            recompute(catalog, line, older)
        if isinstance(event, Purchase) and event.arrival_id in answers:
            result = read_result(bytes(line.answer))
            history.add_result(Step(line.now_ms, "result", event.arrival_id, result, line.at_ms, event.quantity))
        elif isinstance(event, Arrival) and event.arrival_id in answers:
            if read_offer(line.answer) != answers[event.arrival_id]:
                del answers[event.arrival_id]
        elif isinstance(event, Arrival) and can_be_reloaded:
            state = catalog.offers.find(event.product_id, event.arrival_id)
            if state and state.first_id == first_id:
                answers[event.arrival_id] = read_offer(line.answer)
                history.steps.append(Step(line.now_ms, "reload", event.arrival_id))
    history.add_expiries(watermark_ms)
