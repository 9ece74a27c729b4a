"""An offer's history as `explain --json` prints it. Money is decimal text in major units, and times are RFC 3339."""

from decimal import Decimal
from typing import Any

import msgspec

from sellthrough.analysis.explain.history import Circumstances, OfferHistory, Step
from sellthrough.demand.forecast import Forecast
from sellthrough.sale.events import Offer
from sellthrough.sale.ledger import Ledger, Tally
from sellthrough.sale.money import to_decimal, to_minor
from sellthrough.sale.remembered.offers import OfferState
from sellthrough.sale.terms.reading import TERMS
from sellthrough.sale.times import rfc3339, to_ms

NEIGHBOURS = 2  # prices on each side of the one offered
Document = dict[str, Any]


def _time(ms: int | None) -> str | None:
    return None if ms is None else rfc3339(ms)


def _nearby_prices(ledger: Ledger, offer: Offer) -> list[Document]:
    if offer.price is None:
        return []
    currency = ledger.terms.currency
    offered = int(to_minor(offer.price, currency))
    tallies = {offered: Tally()} | ledger.tallies
    prices = sorted(price for price, tally in tallies.items() if tally.offers or price == offered)
    place = prices.index(offered)
    return [
        {"price": str(to_decimal(price, currency)), "offers": tallies[price].offers, "sales": tallies[price].taken}
        for price in prices[max(0, place - NEIGHBOURS) : place + NEIGHBOURS + 1]
    ]


def _known(circumstances: Circumstances, offer: Offer) -> Document:
    ledger = circumstances.ledger
    terms, forecast = ledger.terms, Forecast.of(ledger)
    given = {name: value for name, term in TERMS.items() if (value := term.of(terms)) is not None}
    return {
        "status": ledger.status,
        "terms": {name: TERMS[name].kind.write(value, terms.currency) for name, value in given.items()},
        "stock": terms.stock,
        "sold": ledger.sold,
        "stock_remaining": ledger.remaining,
        "held": ledger.held,
        "visitors": forecast.visitors,
        "visitors_expected": forecast.buyers_in_all() if terms.buyers or forecast.traffic.marks else None,
        "last_price": None if ledger.last_price is None else str(to_decimal(ledger.last_price, terms.currency)),
        "prices": _nearby_prices(ledger, offer),
        "public_price": offer.price is not None and terms.price_interval_ms is not None,
        "asked_again": circumstances.asked_again,
        "all_in_carts": offer.price is not None and ledger.reserved >= ledger.remaining,
        "policy_error": circumstances.policy_error,
        "exact": circumstances.is_exact,
    }


def _step(step: Step) -> Document:
    document: Document = {"at": rfc3339(step.at_ms), "kind": step.kind, "arrival_id": step.arrival_id}
    if result := step.result:
        names = "action", "status", "attempt_id", "quantity", "price", "total", "currency", "available", "restock"
        document |= {name: getattr(result, name) for name in names}
        document |= {
            "expires_at": result.expires_at and rfc3339(to_ms(result.expires_at)),
            "sent_at": _time(step.sent_ms),
            "quantity_asked": step.quantity_asked,
            "repeats": step.repeats,
        }
    return document


def _remembered(state: OfferState) -> Document:
    def total(quantity: int | None) -> str | None:
        return str(to_decimal(quantity * state.price, state.currency)) if quantity and state.currency else None

    return {
        "outcome": state.outcome,
        "attempts": [
            {
                "arrival_id": attempt.arrival_id,
                "action": attempt.action,
                "status": attempt.status,
                "attempt_id": attempt.attempt_id,
                "quantity": attempt.quantity,
                "total": total(attempt.quantity),
                "currency": state.currency,
                "available": attempt.available,
                "restock": attempt.restock,
            }
            for attempt in (state.order.attempts if state.order else ())
        ],
    }


def attempt_of(step: Document) -> tuple[str | None, ...]:
    """What a step and a remembered attempt share, if they are the same decision."""
    return tuple(step.get(name) for name in ("arrival_id", "action", "attempt_id", "status"))


def _money(history: OfferHistory, remembered: Document | None) -> Document:
    """From the steps and the remembered attempts together, since either may lack some."""
    answers = [_step(step) for step in history.steps if step.result] + (remembered["attempts"] if remembered else [])
    minor, currency = {"confirmed": 0, "cancelled": 0}, None
    for answer in {attempt_of(one): one for one in answers}.values():
        if answer["status"] in minor:
            currency = answer["currency"]
            minor[answer["status"]] += int(to_minor(Decimal(answer["total"]), currency))
    if currency is None:
        return {"charged": None, "refunded": None, "currency": history.offer and history.offer.currency}
    charged, refunded = (to_decimal(amount, currency) for amount in minor.values())
    return {"charged": charged, "refunded": refunded, "currency": currency}


def document_of(history: OfferHistory) -> Document:
    offer, arrival, state = history.offer, history.arrival, history.remembered
    remembered = _remembered(state) if state else None
    document = {
        "made_at": _time(history.made_ms),
        "offer": offer
        and msgspec.structs.asdict(offer) | {"expires_at": offer.expires_at and rfc3339(to_ms(offer.expires_at))},
        "buyer_id": arrival.buyer_id if arrival else state.buyer_id if state else None,
        "preview": not arrival.learn if arrival else None,
        "reload_of": history.reload_of,
        "known": _known(history.circumstances, offer) if history.circumstances and offer else None,
        "followed": [_step(step) for step in history.steps],
        "remembered": remembered,
        **_money(history, remembered),
    }
    plain: Document = msgspec.to_builtins(document)
    return plain
