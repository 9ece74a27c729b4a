"""The life of an offer, as a table of transitions. Its state is its `outcome`, which is None until it is answered.

    offer ── reserve ──▶ cart ── buy ──▶ order ── refund in full ──▶ cancelled
      │                   │ ▲              ▲
      │                   │ └ reserve      │
      ├──────────── buy ──┼────────────────┘
      └──▶ declined, sold out or expired

An offer that has no cart and no order can be taken up again, whatever became of it before.
"""

from typing import Literal

from sellthrough.sale.remembered.offers import OfferState, Outcome

Step = Literal["reserve", "buy", "decline", "find_sold_out", "run_out", "refund_in_full"]

_WITH_CART: dict[Step, Outcome] = {
    "reserve": "reserved",
    "buy": "confirmed",
    "decline": "declined",
    "run_out": "expired",
}
_WITHOUT_ITEMS: dict[Step, Outcome] = {**_WITH_CART, "find_sold_out": "sold_out"}
TRANSITIONS: dict[Outcome | None, dict[Step, Outcome]] = {
    None: _WITHOUT_ITEMS,
    "reserved": _WITH_CART,
    "confirmed": {"refund_in_full": "cancelled"},
    "cancelled": _WITHOUT_ITEMS,
    "declined": _WITHOUT_ITEMS,
    "sold_out": _WITHOUT_ITEMS,
    "expired": _WITHOUT_ITEMS,
}


def take_step(offer: OfferState, step: Step) -> Outcome:
    """Returns the new outcome."""
    if (outcome := TRANSITIONS[offer.outcome].get(step)) is None:
        raise AssertionError(f"an offer that is {offer.outcome or 'unanswered'} cannot {step}: {offer}")
    offer.outcome = outcome
    return outcome
