"""Recomputing a journal's decisions."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

import msgspec

from sellthrough.analysis.files.recording import Line
from sellthrough.analysis.replay.older_rules import RecordedCatalog, RecordedSale
from sellthrough.analysis.replay.preparing import read_answer
from sellthrough.rewinding import rewind_catalog
from sellthrough.sale.events import Arrival, Command, Result
from sellthrough.sale.money import to_minor
from sellthrough.sale.policy import POLICIES
from sellthrough.sale.revisions import RULES_REVISION
from sellthrough.sale.rules.catalog import Catalog
from sellthrough.sale.terms import Terms
from sellthrough.sale.terms.price_rules import allows


@dataclass(frozen=True)
class Difference:
    """A recorded line, and the different answer that it gets now."""

    line: Line
    recomputed: bytes


def restore(catalog: Catalog, line: Line) -> None:
    """Apply a line that is not an event."""
    if line.watermark_ms is not None and line.rewound:
        rewind_catalog(catalog, line.now_ms, line.watermark_ms)
    elif line.watermark_ms is not None:
        catalog.advance(line.watermark_ms)
    if line.state:
        for product_id, ledger in line.state.sales.items():
            catalog.restore_sale(product_id, ledger)
        catalog.restore_offers(line.state.offers)
        catalog.forgotten |= line.state.forgotten_sales


class _RecordedOffer(msgspec.Struct):
    price: Decimal | None = None
    probability: float | None = None


_read_offer = msgspec.json.Decoder(_RecordedOffer).decode
_ADVICE = ("reason", "warnings")  # words for people, which any release may improve


def _same(recorded: bytes, recomputed: bytes) -> bool:
    """Spacing does not matter, nor does a field that a later release added."""
    before, now = msgspec.json.decode(recorded or b"null"), msgspec.json.decode(recomputed)
    if not (isinstance(before, dict) and {"status", "price"} <= before.keys()):
        return False
    return all(name in _ADVICE or (name in now and now[name] == value) for name, value in before.items())


def _is_refusal(answer: msgspec.Raw) -> bool:
    return bool(answer) and read_answer(answer).status == "refused"


def _oldest_revision_alike(terms: Terms) -> int:
    """The first revision of the policy that chose the same prices as today's, on these terms."""
    if terms.policy == "capped-ucb-paper" and terms.ends_at_ms is None:  # only its forecast has changed
        return 1
    return POLICIES.revisions.get(terms.policy, 1)


class OlderPrices:
    """Takes the recorded prices for sales that an older revision of their policy has priced.

    Such a sale stays so to its end, since what the older revision had learned cannot be worked out again.
    """

    def __init__(self) -> None:
        self.taken: Counter[str] = Counter()  # offers, by policy
        self._sales: set[tuple[str, int]] = set()

    def prepare(self, catalog: RecordedCatalog, line: Line) -> None:
        sale = catalog.sales.get(line.event.product_id) if line.event else None
        if not isinstance(sale, RecordedSale):
            return
        sale.pricing.recorded = None
        terms, key = sale.ledger.terms, (sale.product_id, sale.ledger.opened_ms)
        if catalog.revisions.get(terms.policy, 1) < _oldest_revision_alike(terms):
            self._sales.add(key)
        if key in self._sales and not terms.is_fixed and type(line.event) is Arrival and line.answer:
            offer = _read_offer(line.answer)
            if offer.price is not None:
                self.taken[terms.policy] += 1
                price = int(to_minor(offer.price, terms.currency))
                if allows(terms, price):  # else the answer is left to differ
                    sale.pricing.recorded = price, offer.probability or 1.0


_encode = msgspec.json.Encoder().encode


def recompute(catalog: RecordedCatalog, line: Line, older: OlderPrices) -> Difference | None:
    """Apply any line to its partition's catalog. Returns the difference, if an event gets another answer now."""
    if line.revisions is not None:
        catalog.revisions.clear()
        catalog.revisions.update(line.revisions)
    if line.event is None:
        restore(catalog, line)
    elif type(line.event) is Command and catalog.is_before(RULES_REVISION) and _is_refusal(line.answer):
        catalog.take_refusal(line.event, msgspec.json.decode(line.answer, type=Result), line.now_ms)
    else:
        older.prepare(catalog, line)
        recomputed = _encode(catalog.apply(line.event, line.at_ms, line.now_ms))
        if recomputed != (recorded := bytes(line.answer)) and not _same(recorded, recomputed):
            return Difference(line, recomputed)
    return None


def verify(chunks: Iterable[list[Line]], older: OlderPrices | None = None) -> tuple[int, Difference | None]:
    """The number of decisions that came out the same, and the first that did not."""
    older = older or OlderPrices()
    catalogs: defaultdict[int, RecordedCatalog] = defaultdict(RecordedCatalog)
    count = 0
    for chunk in chunks:
        for line in chunk:
            if difference := recompute(catalogs[line.partition], line, older):
                return count, difference
            count += line.event is not None
    return count, None
