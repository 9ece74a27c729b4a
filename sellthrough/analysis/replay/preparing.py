"""What any recorded traffic needs before it is priced anew: an `open` for every product, and buyers with limits."""

from collections import OrderedDict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from decimal import Decimal

import msgspec

from sellthrough.analysis.files.logs.linking import AddedView
from sellthrough.analysis.files.logs.logged_sale import LoggedSale
from sellthrough.analysis.files.recording import Line
from sellthrough.analysis.wording import counted
from sellthrough.errors import InvalidInput, shown
from sellthrough.sale.events import Arrival, Command, Purchase, Quantity
from sellthrough.sale.events.decoding import command_from
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.limits import COUNT, MINOR_UNITS
from sellthrough.sale.money import is_currency, to_decimal
from sellthrough.sale.terms.kinds import read_currency
from sellthrough.sale.terms.reading import opening_terms, written_terms

DEFAULT_TERMS = {"stock": 100, "buyers": 1_000}
USUAL_LARGEST_ORDER = 10
_SET_PRICES = {"max_price", "prices", "price", "usual_price"}
OFFERS_REMEMBERED = 500_000


class Answer(msgspec.Struct, gc=False):
    """What replays need of a recorded offer or result."""

    status: str
    price: Decimal | None = None
    quantity: Quantity | None = None
    currency: str | None = None


_decode_answer = msgspec.json.Decoder(Answer).decode


def read_answer(recorded: msgspec.Raw) -> Answer:
    with suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        answer = _decode_answer(recorded)
        has_sound_price = answer.price is None or (answer.price.is_finite() and 0 <= answer.price <= MINOR_UNITS)
        if has_sound_price and (answer.currency is None or is_currency(answer.currency)):
            return answer
    raise InvalidInput(f"the recording has a damaged answer: {shown(bytes(recorded).decode(errors='replace'))}")


def shown_price(line: Line) -> Decimal | None:
    return read_answer(line.answer).price if line.answer else line.price


def _rest_of(ledger: Ledger) -> dict[str, object]:
    buyers = ledger.terms.buyers and max(1, ledger.terms.buyers - ledger.seen)
    return written_terms(ledger.terms) | {"stock": ledger.remaining, "buyers": buyers}


def _terms_for(product_id: str, logged: LoggedSale, given: Mapping[str, object]) -> dict[str, object]:
    """Those under which all that the log sold can be sold again, wherever `given` leaves a choice."""
    currency = logged.currency or "USD"
    if read_currency(given.get("currency", currency)) != currency:
        raise InvalidInput(f"{shown(product_id)} is priced in {currency} in the file; leave --currency out")
    terms: dict[str, object] = {
        "stock": min(COUNT, max(DEFAULT_TERMS["stock"], logged.items)),
        "buyers": max(DEFAULT_TERMS["buyers"], logged.views, logged.purchases),
        "max_quantity": max(USUAL_LARGEST_ORDER, logged.largest_order),
        "currency": currency,
    }
    if not logged.has_refunds:  # so its orders need not be remembered
        terms["cancel_window"] = 1
    if not given.keys() & _SET_PRICES:
        highest = logged.highest_price  # exports write 0 for "not known"
        terms["max_price"] = max(highest, to_decimal(1, currency)) if highest else 1
    return terms | dict(given)


def with_openings(
    chunks: Iterable[list[Line]],
    given: Mapping[str, object],
    warn: Callable[[str], None],
    logged_sales: Mapping[str, LoggedSale] = {},
) -> Iterator[list[Line]]:
    """Events alone. A sale under way is opened with what it had left, and one never opened with `given`."""
    opened: set[str] = set()
    unpriced: set[str] = set()
    guessed = at_price_one = 0
    prices_are_given = bool(given.keys() & _SET_PRICES)

    def opening(line: Line, product_id: str, terms: Mapping[str, object]) -> Line:
        opened.add(product_id)
        command = command_from({**terms, "product_id": product_id, "action": "open"})
        return Line(line.partition, line.now_ms, line.now_ms, command)

    for chunk in chunks:
        prepared = []
        for line in chunk:
            event = line.event
            under_way = line.state.sales if line.state else {}
            for product_id, ledger in under_way.items():
                if ledger.status != "closed" and ledger.remaining:
                    prepared.append(opening(line, product_id, _rest_of(ledger)))
                    if ledger.status == "paused":
                        prepared.append(Line(line.partition, line.now_ms, line.now_ms, Command(product_id, "pause")))
            if event is None:
                continue
            if isinstance(event, Command) and event.action == "open":
                opened.add(event.product_id)
            elif isinstance(event, Arrival) and event.product_id not in opened and not line.answer:
                logged = logged_sales.get(event.product_id)
                terms = _terms_for(event.product_id, logged, given) if logged else {**DEFAULT_TERMS, **given}
                at_price_one += bool(logged and not logged.highest_price and not prices_are_given)
                if terms.keys() & _SET_PRICES:
                    try:
                        opening_terms(terms)
                    except InvalidInput as error:
                        raise InvalidInput(f"cannot open {shown(event.product_id)}: {error}") from None
                    prepared.append(opening(line, event.product_id, terms))
                    guessed += 1
                else:
                    unpriced.add(event.product_id)
            prepared.append(line)
        yield prepared
    enough = " (more if the log has more)" if logged_sales else ""
    defaults = [f"--{name} {value}{enough}" for name, value in DEFAULT_TERMS.items() if name not in given]
    defaults += [] if prices_are_given else ["the highest logged price as --max-price"]
    if guessed and defaults:
        warn(f"{counted(guessed, 'product', 'were')} never opened, and got {', '.join(defaults)}")
    if at_price_one:
        products_have = counted(at_price_one, "product", "have")
        warn(f"{products_have} no logged price and got --max-price 1, so that revenue means nothing")
    if unpriced:
        warn(f"{counted(len(unpriced), 'product')} had arrivals with no sale and no price; give --max-price")


class RecordedBuyers:
    """The recorded buyers, answering new prices.

    A recorded reserve or buy says only that its buyer would pay the recorded price. Above that, it becomes a decline.
    """

    def __init__(self) -> None:
        self.priced_out = 0
        self.offered_again = 0  # offers to visitors who had one that could not serve their purchase
        self._dearer: OrderedDict[tuple[str, str], None] = OrderedDict()

    def note_offer(self, line: Line, price: Decimal | None) -> None:
        assert isinstance(line.event, Arrival)
        self.offered_again += isinstance(line, AddedView) and line.follows is not None
        recorded = shown_price(line)
        if (
            price and recorded and price > recorded and Decimal(price).as_tuple().digits != (1,)
        ):  # one cent is the least
            self._dearer[line.event.product_id, line.event.arrival_id] = None
            if len(self._dearer) > OFFERS_REMEMBERED:
                self._dearer.popitem(last=False)

    def answer(self, event: Purchase) -> Purchase:
        if event.action in ("reserve", "buy") and (event.product_id, event.arrival_id) in self._dearer:
            self.priced_out += 1
            return Purchase(event.product_id, event.arrival_id, "decline", attempt_id=event.attempt_id)
        return event
