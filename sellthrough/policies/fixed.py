"""One price for everybody: the baseline that sellers compare with.

>>> from sellthrough import Pricer
>>> Pricer(stock=10, policy="fixed", price="19.99").offer("a1").price
Decimal('19.99')
"""

from collections.abc import Mapping
from typing import Any

from sellthrough.errors import InvalidInput
from sellthrough.sale.ledger import Ledger
from sellthrough.sale.money import to_decimal
from sellthrough.sale.policy import Policy
from sellthrough.sale.terms import Term, Terms
from sellthrough.sale.terms import kinds as term_kinds
from sellthrough.sale.terms.price_rules import nearest_allowed

PRICE = Term("price", term_kinds.PRICE, "The price, for the policy fixed.", exclusive=True)


class Fixed(Policy):
    """Offers every buyer the term `price`, or without it the usual price, or else the highest allowed."""

    name = "fixed"
    own_terms = (PRICE,)
    needs_buyers = False
    learns = False

    def __init__(self, ledger: Ledger) -> None:
        super().__init__(ledger)
        (self._price,) = self.possible_prices(ledger.terms)

    @classmethod
    def possible_prices(cls, terms: Terms) -> tuple[int, ...]:
        return (PRICE.of(terms) or nearest_allowed(terms, terms.usual_price or terms.max_price, None),)

    @classmethod
    def default_terms(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        return {"max_price": given["price"]} if "price" in given else {}

    @classmethod
    def check_terms(cls, terms: Terms) -> None:
        if (minor := PRICE.of(terms)) and not terms.min_price <= minor <= terms.max_price:
            price, low, high = (to_decimal(it, terms.currency) for it in (minor, terms.min_price, terms.max_price))
            raise InvalidInput(f"price {price} is outside min_price {low} and max_price {high}")

    def choose_price(self) -> int:
        return self._price
